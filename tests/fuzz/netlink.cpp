// Any body of a message about a route or a next-hop object.
#include "control/router/route_messages.hpp"
#include "tests/fuzz/target.hpp"

void surplus::fuzz(Bytes input) {
    std::vector<u8> bytes(sizeof(nlmsghdr) + input.size());
    put(put(bytes, native_bytes(nlmsghdr{static_cast<u32>(bytes.size()), RTM_NEWROUTE, 0, 0, 0})),
        input);
    const NetlinkMessage message{*reinterpret_cast<const nlmsghdr*>(bytes.data())};
    const InterfaceIndexes indexes{{1, InterfaceId{0}}, {2, InterfaceId{1}}};
    NextHops hops = read_object(message, indexes).hops;
    if (const std::optional<KernelRoute> route = read_route(message, indexes)) {
        const Prefix& prefix = route->key.prefix;
        require(prefix == prefix.network() && prefix.length <= 8 * prefix.address.bytes().size() &&
                !special_prefix_around(prefix) && std::ranges::is_sorted(route->hops));
        hops.insert(hops.end(), route->hops.begin(), route->hops.end());
    }
    for (const NextHop& hop : hops) {
        require(hop.weight != 0 && hop.mtu >= 68 && index_of(hop.via.interface) < indexes.size());
    }
}
