#pragma once

#include <cstring>
#include <string>

#include <bpf/libbpf.h>

#include "os/handle.hpp"
#include "util/bytes.hpp"

namespace surplus {

/// One of libbpf's structures of options, with nothing set. libbpf checks even its padding.
template <class Options>
Options bpf_options() noexcept {
    Options options;
    std::memset(&options, 0, sizeof options);
    options.sz = sizeof options;
    return options;
}

/// BPF programs that the build has embedded, and their maps.
class BpfObject {
public:
    BpfObject() = default;
    /// With `names`, only those programs will be loaded.
    explicit BpfObject(Bytes code, std::initializer_list<std::string_view> names = {});

    bpf_object* get() const noexcept { return object_.get(); }

    /// Returns 0, or the error negated. Throws if too few descriptors are free.
    int load() const;

    /// These three are for after `load`. The first two return descriptors.
    int program(const std::string& name) const noexcept;
    int map(const char* name) const noexcept;
    /// Puts a descriptor into a map of sockets or programs.
    void set_element(const char* map_name, u32 key, int fd) const;

private:
    Handle<bpf_object, bpf_object__close> object_;
};

}  // namespace surplus
