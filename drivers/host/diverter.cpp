#include "drivers/host/diverter.hpp"

#include <atomic>

#include <bpf/bpf.h>
#include <sys/mman.h>

#include "drivers/linux/addresses.hpp"
#include "os/clock.hpp"
#include "os/descriptors.hpp"
#include "os/error.hpp"
#include "os/log.hpp"
#include "os/random.hpp"
#include "util/classifier.hpp"

namespace surplus {
namespace {

static_assert(u32{divert_node_flag} == prefix_trie::node_flag);
static_assert(u32{divert_longest_record} >= prefix_trie::leaf_size);
static_assert(std::to_array<u32>({divert_leaf_bits, divert_leaf_mask, divert_leaf_enclosing,
                                  divert_leaf_least, divert_leaf_value, divert_ranges_least,
                                  divert_ranges_count, divert_ranges_intervals}) ==
              std::to_array<u32>({prefix_trie::bits, prefix_trie::mask, prefix_trie::enclosing,
                                  prefix_trie::least, prefix_trie::value, range_table::least,
                                  range_table::count, range_table::intervals}));

Fd create_table(size_t pages) {
    auto options = bpf_options<bpf_map_create_opts>();
    options.map_flags = BPF_F_MMAPABLE | BPF_F_INNER_MAP;
    const int map = bpf_map_create(BPF_MAP_TYPE_ARRAY, "rules", sizeof(u32), sizeof(DivertPage),
                                   static_cast<u32>(pages), &options);
    check_negated(map, "cannot create the BPF map of the rules");
    return Fd{map};
}

}  // namespace

Diverter::Diverter(Bytes code) : object_(code) {
    require_descriptors(descriptor_reserve);
    if (bpf_map* constants = bpf_object__find_map_by_name(object_.get(), ".rodata")) {
        const u32 has_ipsec = libbpf_probe_bpf_helper(BPF_PROG_TYPE_SCHED_CLS,
                                                      BPF_FUNC_skb_get_xfrm_state, nullptr) == 1;
        check_negated(bpf_map__set_initial_value(constants, &has_ipsec, sizeof has_ipsec),
                      "cannot set the tc programs up");
    }
    if (const int result = object_.load(); result < 0) {
        fail(result == -EPERM
                 ? "cannot load the tc programs: run as root, or with CAP_NET_ADMIN, "
                   "CAP_BPF and CAP_PERFMON"
                 : "cannot load the tc programs, which need Linux 6.1 or later, and CAP_PERFMON",
             -result);
    }
    state_ = map_array<DivertState>(object_.map("state"), 1);
    state().seed = random_value<u64>();
    for (u32 number = 0; number < 4; ++number) {
        if (const int take = object_.program("surplus_take" + std::to_string(number)); take >= 0) {
            object_.set_element("while_running", number, take);
        }
    }

    const std::array<u8, 64> frame{};
    auto run = bpf_options<bpf_test_run_opts>();
    run.data_in = frame.data();
    run.data_size_in = frame.size();
    // A run takes a while, so the quickest of a few gives the offset.
    clock_offset_ = Duration::max();
    for (int round = 0; round < 3; ++round) {
        const Duration before = steady_now().since_origin();
        check_negated(bpf_prog_test_run_opts(object_.program("surplus_clock"), &run),
                      "cannot read the kernel's clock");
        clock_offset_ = std::min(clock_offset_, Duration{state().clock} - before);
    }
}

template <class T>
Diverter::Mapped<T> Diverter::map_array(int map, size_t count) {
    const size_t size = count * sizeof(T);
    void* memory = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, map, 0);
    if (memory == MAP_FAILED) {
        fail("cannot map a BPF array");
    }
    return {static_cast<T*>(memory), [size](T* elements) { munmap(elements, size); }};
}

void Diverter::set_lease(Duration length) noexcept {
    const Duration now = steady_now().since_origin() + clock_offset_;
    std::atomic_ref{state().lease_end}.store(
        length == Duration{} ? 0 : static_cast<u64>(now.count()) + length.count());
}

void Diverter::renew_lease(Rcu& workers) noexcept {
    if (!grace_period_ || workers.has_ended(*grace_period_)) {
        grace_period_ = workers.begin_grace_period();
        set_lease(lease);
    }
}

void Diverter::stage(const Selection& selection) {
    const u32 spare = state_[0].table ^ 1;
    const std::span<const u32> index = selection.index;
    Table table{{},
                index.size() + index.size() % 2,
                selection.rules.size(),
                selection.wants_syns,
                selection.peer_port,
                selection.longest_hold};
    if (table.rules != 0) {
        const size_t pages =
            (table.index_words + table.rules * divert_rule_words) / divert_page_words + 1;
        const Fd map = create_table(pages);
        table.pages = map_array<DivertPage>(map.get(), pages);
        for (size_t at = 0; at < index.size(); at += divert_page_words) {
            auto& words = table.pages[at / divert_page_words].words;
            std::copy_n(&index[at], std::min(std::size(words), index.size() - at), words);
        }
        for (size_t place = 0; place < table.rules; ++place) {
            table.rule(place).wants = selection.rules[place].wants;
            table.rule(place).is_trusted = selection.rules[place].is_trusted;
        }
        object_.set_element("tables", spare, map.get());
    }
    DivertTable& layout = state_[0].tables[spare];
    for (size_t side = 0; side < 2; ++side) {
        layout.ipv4[side] = {selection.ipv4[side].any_local, selection.ipv4[side].own_local};
        layout.ipv6[side] = {selection.ipv6[side].any_local, selection.ipv6[side].own_local};
    }
    layout.rules = static_cast<u32>(table.index_words);
    tables_[spare] = std::move(table);
}

void Diverter::activate(const TakeStayed& take) noexcept {
    // A busy machine may keep the worker from a released datagram for a while.
    constexpr Duration margin = std::chrono::milliseconds{500};
    DivertState& state = state_[0];
    const u32 staged = state.table ^ 1;
    state.wants_syns = tables_[staged].wants_syns;
    state.peer_port = network_order(tables_[staged].peer_port);
    state.linger = (tables_[staged].longest_hold + margin).count();
    std::atomic_ref{state.table}.store(staged);
    forget_verdicts();
    std::exchange(tables_[staged ^ 1], {}).take_stayed(take);
}

void Diverter::take_stayed(const TakeStayed& take) noexcept {
    tables_[state_[0].table].take_stayed(take);
}

DivertRule& Diverter::Table::rule(size_t place) const noexcept {
    const size_t at = index_words + place * divert_rule_words;
    return *reinterpret_cast<DivertRule*>(
        &pages[at / divert_page_words].words[at % divert_page_words]);
}

void Diverter::Table::take_stayed(const TakeStayed& take) const noexcept {
    for (size_t place = 0; place < rules; ++place) {
        DivertRule& shared = rule(place);
        const std::atomic_ref outbound{shared.stayed[0]};
        const std::atomic_ref inbound{shared.stayed[1]};
        if (outbound != 0 || inbound != 0) {
            take(place, outbound.exchange(0), inbound.exchange(0));
        }
    }
}

void Diverter::set_extra(Extra extra) noexcept {
    static_assert(u32{divert_extra_all_udp} == static_cast<u32>(Extra::all_udp));
    std::atomic_ref{state_[0].extra}.store(static_cast<u32>(extra));
    forget_verdicts();
}

// If the map is full, the datagrams are diverted, which only takes longer.
void Diverter::set_peer(const Flow& hosts, const std::optional<DivertPeer>& peer) noexcept {
    const std::array key{hosts.source, hosts.destination};
    const int map = object_.map("peers");
    peer ? bpf_map_update_elem(map, &key, &*peer, BPF_ANY) : bpf_map_delete_elem(map, &key);
    forget_verdicts();
}

void Diverter::forget_verdicts() noexcept {
    ++std::atomic_ref{state().generation};
}

void Diverter::follow_addresses() {
    std::vector<Address> found;
    for (const KernelAddress& each : kernel_addresses()) {
        if (!is_loopback(each.prefix.address)) {
            found.push_back(each.prefix.address);
        }
    }
    std::ranges::sort(found);
    found.erase(std::ranges::unique(found).begin(), found.end());
    const std::vector<Address> before = std::exchange(own_addresses_, std::move(found));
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
            log("this machine has too many addresses, so {} is not served", to_string(address));
        }
    }
    forget_verdicts();
}

}  // namespace surplus
