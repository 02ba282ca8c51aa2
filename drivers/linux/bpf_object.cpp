#include "drivers/linux/bpf_object.hpp"

#include <algorithm>

#include <bpf/bpf.h>

#include "os/error.hpp"

namespace surplus {

BpfObject::BpfObject(Bytes code, std::initializer_list<std::string_view> names) {
    libbpf_set_print(nullptr);
    object_.reset(bpf_object__open_mem(code.data(), code.size(), nullptr));
    if (!object_) {
        fail("cannot read the BPF programs");
    }
    bpf_program* each = nullptr;
    bpf_object__for_each_program(each, get()) {
        bpf_program__set_autoload(
            each, std::empty(names) || std::ranges::count(names, bpf_program__name(each)) != 0);
    }
}

int BpfObject::program(const std::string& name) const noexcept {
    return bpf_program__fd(bpf_object__find_program_by_name(get(), name.c_str()));
}

int BpfObject::map(const char* name) const noexcept {
    return bpf_object__find_map_fd_by_name(get(), name);
}

void BpfObject::set_element(const char* map_name, u32 key, int fd) const {
    check_negated(bpf_map_update_elem(map(map_name), &key, &fd, BPF_ANY), "cannot fill a BPF map");
}

}  // namespace surplus
