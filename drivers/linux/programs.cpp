#include "drivers/linux/programs.hpp"

#include <algorithm>
#include <optional>
#include <thread>

#include <bpf/bpf.h>
#include <fmt/core.h>
#include <linux/if_link.h>

#include "os/error.hpp"

namespace surplus {

/// The compiled programs.bpf.c and tag_program.bpf.c, which the build embeds.
Bytes bpf_programs();
Bytes bpf_tag_program();

namespace {

// Program flags of newer kernels than the build's headers may know.
constexpr u32 handles_large_frames = 1U << 5;  // BPF_F_XDP_HAS_FRAGS
constexpr u32 bound_to_device = 1U << 6;       // BPF_F_XDP_DEV_BOUND_ONLY

/// Opens an object, with only the programs whose names are given set to load.
BpfObject open_programs(Bytes code, std::initializer_list<std::string_view> names) {
    libbpf_set_print(nullptr);
    BpfObject object{bpf_object__open_mem(code.data(), code.size(), nullptr)};
    if (!object) {
        fail("cannot read the BPF programs");
    }
    bpf_program* program = nullptr;
    bpf_object__for_each_program(program, object.get()) {
        bpf_program__set_autoload(program,
                                  std::ranges::count(names, bpf_program__name(program)) != 0);
    }
    return object;
}

int program_fd(const BpfObject& object, const char* name) {
    return bpf_program__fd(bpf_object__find_program_by_name(object.get(), name));
}

void set_element(const BpfObject& object, const char* map, u32 key, int fd) {
    check_negated(
        bpf_map_update_elem(bpf_object__find_map_fd_by_name(object.get(), map), &key, &fd, BPF_ANY),
        "cannot fill a BPF map");
}

// A gate's handle records what it changed, so that whichever process removes it can undo that.
constexpr u32 gate_priority = 0x5350;
constexpr u32 first_handle = 0x53500000;
constexpr u32 added_qdisc = 1;
constexpr u32 made_promiscuous = 2;

bpf_tc_hook hook_of(const Interface& interface, int points = BPF_TC_INGRESS) {
    bpf_tc_hook hook{};
    std::memset(&hook, 0, sizeof hook);  // libbpf checks the padding
    hook.sz = sizeof hook;
    hook.ifindex = interface.index();
    hook.attach_point = static_cast<bpf_tc_attach_point>(points);
    return hook;
}

int with_filter(auto function, const bpf_tc_hook& hook, u32 changes, int program = 0) {
    bpf_tc_opts filter{};
    std::memset(&filter, 0, sizeof filter);
    filter.sz = sizeof filter;
    filter.handle = first_handle + changes;
    filter.priority = gate_priority;
    filter.prog_fd = program;
    filter.flags = program != 0 ? BPF_TC_F_REPLACE : 0;
    return function(&hook, &filter);
}

std::optional<u32> changes_of_gate(const bpf_tc_hook& hook) {
    libbpf_set_print(nullptr);
    for (u32 changes = 0; changes <= (added_qdisc | made_promiscuous); ++changes) {
        if (with_filter(bpf_tc_query, hook, changes) == 0) {
            return changes;
        }
    }
    return std::nullopt;
}

void undo(const Interface& interface, u32 changes) {
    if ((changes & added_qdisc) != 0) {
        bpf_tc_hook both = hook_of(interface, BPF_TC_INGRESS | BPF_TC_EGRESS);
        bpf_tc_hook_destroy(&both);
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
        object_ = open_programs((flags & bound_to_device) != 0 ? bpf_tag_program() : bpf_programs(),
                                {name});
        bpf_program* program = bpf_object__find_program_by_name(object_.get(), name);
        bpf_program__set_flags(program, flags);
        bpf_program__set_ifindex(program, (flags & bound_to_device) != 0 ? interface.index() : 0);
        if (result = bpf_object__load(object_.get()); result < 0) {
            continue;
        }
        for (u32 queue = 0; queue < sockets.size(); ++queue) {
            set_element(object_, "xsks_map", queue, sockets[queue]);
        }
        bpf_link_create_opts options{};
        std::memset(&options, 0, sizeof options);
        options.sz = sizeof options;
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
      object_(open_programs(bpf_programs(), {"surplus_gate", "surplus_running", "surplus_retag"})) {
    check_negated(bpf_map__set_initial_value(bpf_object__find_map_by_name(object_.get(), ".rodata"),
                                             &bypass_to, sizeof bypass_to),
                  "cannot configure the tc program");
    check_negated(bpf_object__load(object_.get()), "cannot load a tc program");
    set_element(object_, "while_running", 0, program_fd(object_, "surplus_running"));

    bpf_tc_hook hook = hook_of(interface);
    const std::optional<u32> earlier = changes_of_gate(hook);
    u32 changes = earlier.value_or(0);
    changes |= bpf_tc_hook_create(&hook) == 0 ? added_qdisc : 0;
    // A socket's own request for promiscuous mode would end with the process.
    changes |= stays_ && interface.set_promiscuous(true) ? made_promiscuous : 0;
    if (const int result =
            with_filter(bpf_tc_attach, hook, changes, program_fd(object_, "surplus_gate"));
        result < 0) {
        undo(interface, changes & ~earlier.value_or(0));
        fail("cannot attach a tc program", -result);
    }
    if (earlier && earlier != changes) {
        with_filter(bpf_tc_detach, hook, *earlier);
    }
    restores_service_tags_ = with_filter(bpf_tc_attach, hook_of(interface, BPF_TC_EGRESS), 0,
                                         program_fd(object_, "surplus_retag")) == 0;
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
    bpf_map_delete_elem(bpf_object__find_map_fd_by_name(object_.get(), "while_running"), &key);
}

bool Gate::remove(const Interface& interface) {
    const bpf_tc_hook hook = hook_of(interface);
    const std::optional<u32> changes = changes_of_gate(hook);
    if (changes) {
        check_negated(with_filter(bpf_tc_detach, hook, *changes),
                      fmt::format("cannot remove the bypass from {} without CAP_NET_ADMIN",
                                  interface.name()));
        with_filter(bpf_tc_detach, hook_of(interface, BPF_TC_EGRESS), 0);
        undo(interface, *changes);
    }
    return changes.has_value();
}

}  // namespace surplus
