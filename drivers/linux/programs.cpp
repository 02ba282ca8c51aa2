#include "drivers/linux/programs.hpp"

#include <algorithm>
#include <optional>
#include <thread>

#include <bpf/bpf.h>
#include <fmt/core.h>
#include <linux/if_link.h>

#include "drivers/linux/tc.hpp"
#include "os/error.hpp"

namespace surplus {

/// The compiled programs.bpf.c and tag_program.bpf.c, which the build embeds.
Bytes bpf_programs();
Bytes bpf_tag_program();

namespace {

// Program flags of newer kernels than the build's headers may know.
constexpr u32 handles_large_frames = 1U << 5;  // BPF_F_XDP_HAS_FRAGS
constexpr u32 bound_to_device = 1U << 6;       // BPF_F_XDP_DEV_BOUND_ONLY

// A gate's handle records what it changed, so that whichever process removes it can undo that.
constexpr u32 gate_priority = 0x5350;
constexpr u32 first_handle = 0x53500000;
constexpr u32 added_qdisc = 1;
constexpr u32 made_promiscuous = 2;

TcFilter gate_filter(u32 changes = 0) noexcept {
    return {gate_priority, first_handle + changes};
}

std::optional<u32> changes_of_gate(const Interface& interface) {
    for (u32 changes = 0; changes <= (added_qdisc | made_promiscuous); ++changes) {
        if (find_filter(interface, TcHook::ingress, gate_filter(changes)) == 0) {
            return changes;
        }
    }
    return std::nullopt;
}

void undo(const Interface& interface, u32 changes) {
    if ((changes & added_qdisc) != 0) {
        remove_clsact(interface);
    }
    if ((changes & made_promiscuous) != 0) {
        interface.set_promiscuous(false);
    }
}

}  // namespace

void refuse_other_xdp_program(const Interface& interface) {
    u32 id = 0;
    // The link of a process that has just been killed takes a moment to go.
    for (int attempt = 0; attempt < 20; ++attempt) {
        if (bpf_xdp_query_id(interface.index(), 0, &id) != 0 || id == 0) {
            return;
        }
        std::this_thread::sleep_for(std::chrono::milliseconds{25});
    }
    throw std::runtime_error{
        fmt::format("{0} has someone else's XDP program (id {1}): remove it with `ip link set dev "
                    "{0} xdp off`, "
                    "or add ,driver=packet to the port to receive what it passes",
                    interface.name(), id)};
}

XdpProgram::XdpProgram(const Interface& interface, const std::vector<int>& sockets) {
    // From the newest kernels to the oldest. Without `handles_large_frames`, a veth would forbid
    // its peer a jumbo MTU.
    constexpr std::array<std::pair<const char*, u32>, 3> choices{
        {{"surplus_xdp_tag", handles_large_frames | bound_to_device},
         {"surplus_xdp", handles_large_frames},
         {"surplus_xdp", 0}}};
    int result = 0;
    for (const auto& [name, flags] : choices) {
        object_ =
            BpfObject{(flags & bound_to_device) != 0 ? bpf_tag_program() : bpf_programs(), {name}};
        bpf_program* program = bpf_object__find_program_by_name(object_.get(), name);
        bpf_program__set_flags(program, flags);
        bpf_program__set_ifindex(program, (flags & bound_to_device) != 0 ? interface.index() : 0);
        if (result = object_.load(); result < 0) {
            continue;
        }
        for (u32 queue = 0; queue < sockets.size(); ++queue) {
            object_.set_element("xsks_map", queue, sockets[queue]);
        }
        auto options = bpf_options<bpf_link_create_opts>();
        options.flags = XDP_FLAGS_DRV_MODE;
        if (result =
                bpf_link_create(bpf_program__fd(program), interface.index(), BPF_XDP, &options);
            result >= 0) {
            link_ = Fd{result};
            return;
        }
    }
    fail("cannot attach an XDP program", -result);
}

Gate::Gate(const Interface& interface, int bypass_to)
    : interface_(interface),
      stays_(bypass_to != 0),
      object_(bpf_programs(), {"surplus_gate", "surplus_running", "surplus_retag"}) {
    check_negated(bpf_map__set_initial_value(bpf_object__find_map_by_name(object_.get(), ".rodata"),
                                             &bypass_to, sizeof bypass_to),
                  "cannot configure the tc program");
    check_negated(object_.load(), "cannot load a tc program");
    object_.set_element("while_running", 0, object_.program("surplus_running"));

    const std::optional<u32> earlier = changes_of_gate(interface);
    u32 changes = earlier.value_or(0);
    changes |= add_clsact(interface) ? added_qdisc : 0;
    // A socket's own request for promiscuous mode would end with the process.
    changes |= stays_ && interface.set_promiscuous(true) ? made_promiscuous : 0;
    if (const int result = attach_filter(interface, TcHook::ingress, gate_filter(changes),
                                         object_.program("surplus_gate"));
        result < 0) {
        undo(interface, changes & ~earlier.value_or(0));
        fail("cannot attach a tc program", -result);
    }
    if (earlier && earlier != changes) {
        detach_filter(interface, TcHook::ingress, gate_filter(*earlier));
    }
    restores_service_tags_ = attach_filter(interface, TcHook::egress, gate_filter(),
                                           object_.program("surplus_retag")) == 0;
}

Gate::~Gate() {
    try {
        if (!stays_) {
            remove(interface_);
        }
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the interface is gone
    }
}

void Gate::open() noexcept {
    const u32 key = 0;
    bpf_map_delete_elem(object_.map("while_running"), &key);
}

bool Gate::remove(const Interface& interface) {
    const std::optional<u32> changes = changes_of_gate(interface);
    if (changes) {
        check_negated(detach_filter(interface, TcHook::ingress, gate_filter(*changes)),
                      fmt::format("cannot remove the bypass from {} without CAP_NET_ADMIN",
                                  interface.name()));
        detach_filter(interface, TcHook::egress, gate_filter());
        undo(interface, *changes);
    }
    return changes.has_value();
}

}  // namespace surplus
