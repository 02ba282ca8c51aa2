#include "drivers/linux/addresses.hpp"

#include "drivers/linux/netlink.hpp"

namespace surplus {
namespace {

/// Marks an address as ours. The kernel's own are 1 to 3.
constexpr u8 surplus_address_protocol = 98;

void change_address(u16 type, u16 flags, int interface, const Prefix& prefix) {
    const Address& address = prefix.address;
    const bool is_ipv4 = address.family == Family::ipv4;
    const ifaddrmsg header{static_cast<u8>(domain_of(address.family)), prefix.length,
                           static_cast<u8>(is_ipv4 ? 0 : IFA_F_NODAD), RT_SCOPE_UNIVERSE,
                           static_cast<u32>(interface)};
    ask_kernel({type,
                native_bytes(header),
                flags,
                {{IFA_LOCAL, address.bytes()},
                 {IFA_ADDRESS, address.bytes()},
                 {IFA_PROTO, native_bytes(surplus_address_protocol)}}});
}

}  // namespace

std::vector<KernelAddress> kernel_addresses(int interface) {
    ifaddrmsg filter{};
    filter.ifa_index = interface;
    std::vector<KernelAddress> all;
    ask_kernel({RTM_GETADDR, native_bytes(filter)}, [&](const NetlinkMessage& message) {
        const auto about = message.header<ifaddrmsg>();
        const NetlinkAttributes attributes = message.attributes<ifaddrmsg>();
        const u32 flags = attributes.get<u32>(IFA_FLAGS).value_or(about.ifa_flags);
        // Where an address has a peer, IFA_ADDRESS and the length are the peer's.
        const std::optional<Address> other =
            address_from(about.ifa_family, attributes[IFA_ADDRESS]);
        const std::optional<Address> local = address_from(about.ifa_family, attributes[IFA_LOCAL]);
        if (!other || (interface != 0 && about.ifa_index != filter.ifa_index)) {
            return;
        }
        const Prefix subnet{*other, about.ifa_prefixlen};
        const bool has_peer = local && local != other;
        all.push_back(
            {static_cast<int>(about.ifa_index), has_peer ? host_prefix(*local) : subnet,
             (flags & IFA_F_NOPREFIXROUTE) == 0 ? std::optional{subnet.network()} : std::nullopt,
             about.ifa_scope == RT_SCOPE_UNIVERSE, (flags & IFA_F_TENTATIVE) != 0,
             attributes.get<u8>(IFA_PROTO) == surplus_address_protocol});
    });
    return all;
}

void add_kernel_address(int interface, const Prefix& address) {
    change_address(RTM_NEWADDR, NLM_F_CREATE | NLM_F_EXCL, interface, address);
}

void delete_kernel_address(int interface, const Prefix& address) {
    change_address(RTM_DELADDR, 0, interface, address);
}

}  // namespace surplus
