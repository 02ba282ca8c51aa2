#include "drivers/linux/bpf_object.hpp"

#include <algorithm>

#include <bpf/bpf.h>

#include "os/descriptors.hpp"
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

// libbpf takes a probe of the kernel that finds no descriptor for a missing feature, for good.
int BpfObject::load() const {
    constexpr size_t for_probes_and_btf = 4;
    size_t needed = for_probes_and_btf;
    bpf_program* each_program = nullptr;
    bpf_object__for_each_program(each_program, get()) {
        needed += bpf_program__autoload(each_program);
    }
    bpf_map* each_map = nullptr;
    bpf_object__for_each_map(each_map, get()) {
        ++needed;
    }
    require_descriptors(needed);
    return bpf_object__load(get());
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
