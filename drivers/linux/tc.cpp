#include "drivers/linux/tc.hpp"

#include <algorithm>

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <fmt/core.h>
#include <linux/pkt_sched.h>

#include "drivers/linux/bpf_object.hpp"
#include "drivers/linux/netlink.hpp"
#include "os/descriptors.hpp"
#include "os/error.hpp"
#include "os/log.hpp"

namespace surplus {
namespace {

/// A program's handle. With 1 added, it records that the program brought the qdisc.
constexpr u32 program_handle = 0x53510000;
/// Ahead of the gate, and far from the priorities that people choose.
constexpr u32 program_priority = 0x5300;

bpf_tc_hook hook_of(const Interface& interface, int points) noexcept {
    libbpf_set_print(nullptr);
    auto hook = bpf_options<bpf_tc_hook>();
    hook.ifindex = interface.index();
    hook.attach_point = static_cast<bpf_tc_attach_point>(points);
    return hook;
}

int with_filter(auto function, const Interface& interface, TcHook at, TcFilter filter,
                int program = 0) noexcept {
    const bpf_tc_hook hook =
        hook_of(interface, at == TcHook::ingress ? BPF_TC_INGRESS : BPF_TC_EGRESS);
    auto options = bpf_options<bpf_tc_opts>();
    options.handle = filter.handle;
    options.priority = filter.priority;
    options.prog_fd = program;
    options.flags = program != 0 ? BPF_TC_F_REPLACE : 0;
    return function(&hook, &options);
}

std::vector<TcFilter> filters_at(const Interface& interface, TcHook hook) {
    tcmsg request{};
    request.tcm_ifindex = interface.index();
    request.tcm_parent =
        TC_H_MAKE(TC_H_CLSACT, hook == TcHook::ingress ? TC_H_MIN_INGRESS : TC_H_MIN_EGRESS);
    std::vector<TcFilter> all;
    ask_kernel({RTM_GETTFILTER, native_bytes(request)}, [&](const NetlinkMessage& message) {
        const auto filter = message.header<tcmsg>();
        all.push_back({TC_H_MAJ(filter.tcm_info) >> 16, filter.tcm_handle});
    });
    return all;
}

bool has_ingress_qdisc(const Interface& interface) {
    bool found = false;
    ask_kernel({RTM_GETQDISC, native_bytes(tcmsg{})}, [&](const NetlinkMessage& message) {
        found |= message.header<tcmsg>().tcm_ifindex == interface.index() &&
                 message.attributes<tcmsg>().text(TCA_KIND) == "ingress";
    });
    return found;
}

void detach_program(const Interface& interface, TcHook hook, TcFilter filter) {
    detach_filter(interface, hook, filter);
    if (filter.handle != program_handle) {
        remove_clsact(interface);
    }
}

}  // namespace

bool add_clsact(const Interface& interface) noexcept {
    bpf_tc_hook hook = hook_of(interface, BPF_TC_INGRESS);
    return bpf_tc_hook_create(&hook) == 0;
}

void remove_clsact(const Interface& interface) {
    if (filters_at(interface, TcHook::ingress).empty() &&
        filters_at(interface, TcHook::egress).empty()) {
        bpf_tc_hook both = hook_of(interface, BPF_TC_INGRESS | BPF_TC_EGRESS);
        bpf_tc_hook_destroy(&both);
    }
}

void set_qdisc(const Interface& interface, u32 parent, u32 handle, std::string_view kind,
               Bytes options) {
    tcmsg qdisc{};
    qdisc.tcm_ifindex = interface.index();
    qdisc.tcm_parent = parent;
    qdisc.tcm_handle = handle;
    const std::string name{kind};
    NetlinkRequest request{
        RTM_NEWQDISC,
        native_bytes(qdisc),
        NLM_F_CREATE | NLM_F_REPLACE,
        {{TCA_KIND, {reinterpret_cast<const u8*>(name.c_str()), name.size() + 1}}}};
    if (!options.empty()) {
        request.attributes.emplace_back(TCA_OPTIONS, options);
    }
    ask_kernel(request);
}

int attach_filter(const Interface& interface, TcHook hook, TcFilter filter, int program) noexcept {
    return with_filter(bpf_tc_attach, interface, hook, filter, program);
}

int detach_filter(const Interface& interface, TcHook hook, TcFilter filter) noexcept {
    return with_filter(bpf_tc_detach, interface, hook, filter);
}

int find_filter(const Interface& interface, TcHook hook, TcFilter filter) noexcept {
    return with_filter(bpf_tc_query, interface, hook, filter);
}

TcProgram::TcProgram(const Interface& interface, TcHook hook, int program)
    : interface_(interface), hook_(hook) {
    // The build's headers may be older than these.
    constexpr u32 tcx_ingress = 46;      // BPF_TCX_INGRESS, with BPF_TCX_EGRESS after it
    constexpr u32 before_all = 1U << 3;  // BPF_F_BEFORE
    auto options = bpf_options<bpf_link_create_opts>();
    options.flags = before_all;
    link_ = Fd{bpf_link_create(program, interface.index(),
                               static_cast<bpf_attach_type>(tcx_ingress + static_cast<u32>(hook)),
                               &options)};
    if (const int error = errno; !link_ && is_descriptor_shortage(error)) {
        fail("cannot attach a tc program to " + interface.name(), error);
    }
    if (!link_) {
        attach_as_filter(program);
    }
}

void TcProgram::attach_as_filter(int program) {
    if (hook_ == TcHook::egress && has_ingress_qdisc(interface_)) {
        throw std::runtime_error{fmt::format(
            "{} has an ingress qdisc, and before Linux 6.6 that leaves no hook at its egress: give "
            "it a clsact qdisc instead, which takes the same ingress filters",
            interface_.name())};
    }
    TcFilter filter{program_priority, program_handle + add_clsact(interface_)};
    const std::vector<TcFilter> others = filters_at(interface_, hook_);
    for (const TcFilter& other : others) {
        filter.priority = std::clamp(other.priority - 1, 1U, filter.priority);
    }
    // A priority is shared only by filters of one kind, of which the latest comes first.
    const u32 first = filter.priority;
    int result = attach_filter(interface_, hook_, filter, program);
    while (result < 0 && std::ranges::count(others, filter.priority, &TcFilter::priority) != 0) {
        ++filter.priority;
        result = attach_filter(interface_, hook_, filter, program);
    }
    if (result < 0) {
        detach_program(interface_, hook_, filter);
        fail("cannot attach a tc program to " + interface_.name(), -result);
    }
    if (filter.priority != first) {
        log("{}: the tc filters with priorities under {} come first, and what they accept or "
            "redirect is not diverted",
            interface_.name(), filter.priority);
    }
    filter_ = filter;
}

TcProgram::~TcProgram() {
    try {
        if (filter_) {
            detach_program(interface_, hook_, *filter_);
        }
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the interface is gone
    }
}

// The program at the ingress is attached first, and so knows about the qdisc.
void TcProgram::remove_leftovers(const Interface& interface) {
    for (const TcHook hook : {TcHook::egress, TcHook::ingress}) {
        for (const TcFilter& filter : filters_at(interface, hook)) {
            if ((filter.handle & ~1U) == program_handle) {
                detach_program(interface, hook, filter);
            }
        }
    }
}

}  // namespace surplus
