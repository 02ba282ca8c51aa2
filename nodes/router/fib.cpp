#include "nodes/router/fib.hpp"

#include <atomic>

#include <fmt/core.h>
#include <rte_memory.h>

namespace surplus {
namespace {

// The first 24 bits index one table, and each further byte may take a table of its own.
constexpr unsigned first_level_bits = 24;
constexpr size_t table_entries = 256;
constexpr size_t rib_node_size = 160;

u32 host_order(const Address& address) noexcept {
    return view<Be32>(address.octets);
}

}  // namespace

void Fib::Size::add(const Prefix& prefix) noexcept {
    const auto family = static_cast<size_t>(prefix.address.family);
    ++routes_[family];
    tables_[family] += (std::max<u32>(prefix.length, first_level_bits) - first_level_bits + 7) / 8;
}

u32 Fib::Size::routes(Family family) const noexcept {
    return routes_[static_cast<size_t>(family)] / 8 * 9 + 4096;
}

u32 Fib::Size::tables(Family family) const noexcept {
    return tables_[static_cast<size_t>(family)] / 8 * 9 + 4096;
}

// An entry holds a value or a table's number, and one bit to say which.
unsigned Fib::Size::entry_size_log2(Family family) const noexcept {
    return tables(family) < (1U << 15) - 64 ? 1 : 2;
}

size_t Fib::Size::memory() const noexcept {
    size_t total = 0;
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        total += ((size_t{1} << first_level_bits) + tables(family) * table_entries)
                 << entry_size_log2(family);
        total += 2 * routes(family) * rib_node_size + (1 << 20);
    }
    return total;
}

Fib::Fib(const Size& size) {
    static std::atomic<unsigned> serial;
    const unsigned number = ++serial;

    rte_fib_conf ipv4{};
    ipv4.type = RTE_FIB_DIR24_8;
    ipv4.max_routes = static_cast<int>(size.routes(Family::ipv4));
    ipv4.dir24_8 = {static_cast<rte_fib_dir24_8_nh_sz>(size.entry_size_log2(Family::ipv4)),
                    size.tables(Family::ipv4)};
    ipv4_.reset(rte_fib_create(fmt::format("v4_{}", number).c_str(), SOCKET_ID_ANY, &ipv4));

    rte_fib6_conf ipv6{};
    ipv6.type = RTE_FIB6_TRIE;
    ipv6.max_routes = static_cast<int>(size.routes(Family::ipv6));
    ipv6.trie = {static_cast<rte_fib_trie_nh_sz>(size.entry_size_log2(Family::ipv6)),
                 size.tables(Family::ipv6)};
    ipv6_.reset(rte_fib6_create(fmt::format("v6_{}", number).c_str(), SOCKET_ID_ANY, &ipv6));

    if (!ipv4_ || !ipv6_) {
        throw std::runtime_error{fmt::format(
            "too little memory for the routes, which take {} MiB twice: restart with them in the "
            "configuration, or give DPDK more",
            size.memory() >> 20)};
    }
}

bool Fib::set(const Prefix& prefix, Value value) noexcept {
    const Address& address = prefix.address;
    if (address.family == Family::ipv4) {
        return (value != Value{}
                    ? rte_fib_add(ipv4_.get(), host_order(address), prefix.length, index_of(value))
                    : rte_fib_delete(ipv4_.get(), host_order(address), prefix.length)) == 0;
    }
    return (value != Value{} ? rte_fib6_add(ipv6_.get(), as_dpdk_address(address.octets),
                                            prefix.length, index_of(value))
                             : rte_fib6_delete(ipv6_.get(), as_dpdk_address(address.octets),
                                               prefix.length)) == 0;
}

Fib::Value Fib::look_up(Address address) const noexcept {
    u64 result = 0;
    if (u32 ipv4 = host_order(address); address.family == Family::ipv4) {
        look_up({&ipv4, 1}, &result);
    } else {
        look_up({&address.octets, 1}, &result);
    }
    return static_cast<Value>(result);
}

}  // namespace surplus
