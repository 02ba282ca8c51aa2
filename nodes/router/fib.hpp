#pragma once

#include <rte_fib.h>
#include <rte_fib6.h>
#include <rte_version.h>

#include "os/handle.hpp"
#include "protocol/ip/prefix.hpp"
#include "util/id.hpp"

namespace surplus {

// DPDK 24.11 gave IPv6 addresses a type of their own.
#if RTE_VERSION >= RTE_VERSION_NUM(24, 11, 0, 0)
inline const rte_ipv6_addr* as_dpdk_address(const Octets& address) noexcept {
    return reinterpret_cast<const rte_ipv6_addr*>(&address);
}

inline const rte_ipv6_addr* as_dpdk_addresses(Octets* addresses) noexcept {
    return reinterpret_cast<const rte_ipv6_addr*>(addresses);
}
#else
inline const u8* as_dpdk_address(const Octets& address) noexcept {
    return address.data();
}

inline auto as_dpdk_addresses(Octets* addresses) noexcept {
    return reinterpret_cast<u8(*)[sizeof(Octets)]>(addresses);
}
#endif

/// Longest-prefix match for both IP versions, on `rte_fib` and `rte_fib6`. Neither may be changed
/// while it is read: they clear and reuse their tables at once.
class Fib {
public:
    /// What a prefix maps to. 0 is the result where none matches.
    enum class Value : u16 {};
    static constexpr size_t values = 1 << 14;

    /// Adds up the room that a set of prefixes takes, with some to spare.
    class Size {
    public:
        void add(const Prefix& prefix) noexcept;
        size_t memory() const noexcept;

    private:
        friend Fib;
        u32 routes(Family family) const noexcept;
        u32 tables(Family family) const noexcept;
        unsigned entry_size_log2(Family family) const noexcept;

        std::array<u32, 2> routes_{};
        std::array<u32, 2> tables_{};
    };

    /// Throws if there is too little memory.
    explicit Fib(const Size& size);

    /// Adds, changes or, with a value of 0, removes a prefix. Returns false when there is no room.
    bool set(const Prefix& prefix, Value value) noexcept;

    /// IPv4 addresses are in the machine's byte order.
    void look_up(std::span<u32> addresses, u64* results) const noexcept {
        rte_fib_lookup_bulk(ipv4_.get(), addresses.data(), results,
                            static_cast<int>(addresses.size()));
    }

    void look_up(std::span<Octets> addresses, u64* results) const noexcept {
        rte_fib6_lookup_bulk(ipv6_.get(), as_dpdk_addresses(addresses.data()), results,
                             static_cast<int>(addresses.size()));
    }

    Value look_up(Address address) const noexcept;

private:
    Handle<rte_fib, rte_fib_free> ipv4_;
    Handle<rte_fib6, rte_fib6_free> ipv6_;
};

}  // namespace surplus
