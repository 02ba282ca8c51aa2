#include "drivers/linux/diverter.hpp"

#include <atomic>

#include <bpf/bpf.h>
#include <sys/mman.h>

#include "drivers/linux/divert.h"
#include "os/clock.hpp"
#include "os/error.hpp"
#include "os/log.hpp"

namespace surplus {

/// The compiled divert.bpf.c, which the build embeds.
Bytes bpf_divert();

namespace {

static_assert(Diverter::max_rules == divert_max_rules);

void write_prefix(const Prefix& prefix, __be32* network, __be32* mask) noexcept {
    Prefix ones = prefix;
    ones.address.octets.fill(UINT8_MAX);
    std::memcpy(network, prefix.address.octets.data(), sizeof(Octets));
    std::memcpy(mask, ones.network().address.octets.data(), sizeof(Octets));
}

}  // namespace

Diverter::Diverter(const std::string& first, const std::optional<std::string>& second) {
    interfaces_.emplace_back(first);
    if (second) {
        interfaces_.emplace_back(*second);
    }
    object_ = BpfObject{bpf_divert()};
    if (const int result = bpf_object__load(object_.get()); result < 0) {
        fail(result == -EPERM ? "cannot load the tc programs: run as root, or with CAP_NET_ADMIN, "
                                "CAP_BPF and CAP_PERFMON"
                              : "cannot load the tc programs, which need Linux 6.1 or later",
             -result);
    }
    state_ = map_array<DivertState>("state", 1);
    rules_ = map_array<DivertRule>("rules", 2 * max_rules);
    state_[0].is_host = is_host();
    for (u32 side = 0; side < 2; ++side) {
        DivertSide& shared = state_[0].sides[side];
        shared.interface = interface(side).index();
        shared.tap = taps_.emplace_back().interface().index();
        shared.leaves_by_ingress = is_host() && side == 1;
        object_.set_element("while_running", side,
                            object_.program("surplus_take" + std::to_string(side)));
    }
    follow_addresses();
}

Diverter::~Diverter() {
    detach();
}

template <class T>
Diverter::Mapped<T> Diverter::map_array(const char* name, size_t count) const {
    const size_t size = count * sizeof(T);
    void* memory = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, object_.map(name), 0);
    if (memory == MAP_FAILED) {
        fail("cannot map a BPF array");
    }
    return {static_cast<T*>(memory), [size](T* elements) { munmap(elements, size); }};
}

void Diverter::attach() {
    std::ranges::for_each(interfaces_, TcProgram::remove_leftovers);
    for (size_t side = 0; side < 2; ++side) {
        const Interface& device = tap(side).interface();
        programs_.emplace_back(device, TcHook::ingress,
                               object_.program("surplus_leave" + std::to_string(side)));
        programs_.emplace_back(device, TcHook::egress, object_.program("surplus_guard"));
    }
    for (size_t side = 0; side < 2; ++side) {
        programs_.emplace_back(interface(side),
                               is_host() && side == 1 ? TcHook::egress : TcHook::ingress,
                               object_.program("surplus_enter" + std::to_string(side)));
    }
}

void Diverter::detach() noexcept {
    while (!programs_.empty()) {
        programs_.pop_back();
    }
}

void Diverter::set_mtu(size_t side, u16 mtu) noexcept {
    state_[0].sides[side].mtu = mtu;
}

void Diverter::set_lease(Duration length) noexcept {
    std::atomic_ref{state_[0].lease_end}.store(
        static_cast<u64>(steady_now().since_origin().count()) + length.count());
}

void Diverter::select(const Selection& selection) noexcept {
    // A busy machine may keep the worker from a released datagram for a while.
    constexpr Duration margin = std::chrono::milliseconds{500};
    DivertState& state = state_[0];
    const u32 spare = state.table ^ 1;
    DivertRule* shared = &rules_[spare * max_rules];
    for (const Rule& rule : selection.rules) {
        *shared = {};
        write_prefix(rule.local, shared->local, shared->local_mask);
        write_prefix(rule.remote, shared->remote, shared->remote_mask);
        shared->first_port = rule.ports.first;
        shared->last_port = rule.ports.last;
        shared->ip_version = rule.remote.address.family == Family::ipv4 ? 4 : 6;
        shared->inside = static_cast<u8>(rule.inside);
        shared->own_addresses = rule.own_addresses;
        shared->any_size = rule.any_size;
        ++shared;
    }
    state.rule_counts[spare] = static_cast<u32>(selection.rules.size());
    state.wants_syns = selection.wants_syns;
    state.linger = (selection.longest_hold + margin).count();
    std::atomic_ref{state.table}.store(spare);
}

Diverter::Stayed Diverter::take_stayed(size_t rule) noexcept {
    auto& [outbound, inbound] = rules_[state_[0].table * max_rules + rule].stayed;
    return {std::atomic_ref{outbound}.exchange(0), std::atomic_ref{inbound}.exchange(0)};
}

void Diverter::follow_addresses() {
    if (!is_host()) {
        return;
    }
    const std::vector<Address> before = std::exchange(own_addresses_, interface(0).addresses());
    const int map = object_.map("own_addresses");
    const u8 present = 1;
    for (const Address& address : before) {
        if (!std::ranges::binary_search(own_addresses_, address)) {
            bpf_map_delete_elem(map, address.octets.data());
        }
    }
    for (const Address& address : own_addresses_) {
        if (!std::ranges::binary_search(before, address) &&
            bpf_map_update_elem(map, address.octets.data(), &present, BPF_ANY) != 0) {
            log("{} has too many addresses, so {} is not served", interface(0).name(),
                to_string(address));
        }
    }
}

Port::Volume Diverter::offloaded(size_t side) const {
    std::vector<DivertTraffic> for_each_processor(std::max(libbpf_num_possible_cpus(), 1));
    const auto key = static_cast<u32>(side);
    bpf_map_lookup_elem(object_.map("offloaded"), &key, for_each_processor.data());
    Port::Volume total;
    for (const DivertTraffic& each : for_each_processor) {
        total.packets += each.packets;
        total.bytes += each.bytes;
    }
    return total;
}

}  // namespace surplus
