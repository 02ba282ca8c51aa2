#include "tools/traffic/workload.hpp"

namespace surplus {
namespace {

constexpr OptionList with_apc{.options = {.apc = 0}};

Recipe filled(Recipe recipe, size_t size) {
    recipe.mtu = max_length;
    recipe.fill_frame(size);
    return recipe;
}

Recipe plain(size_t size, u32 /*flow*/) {
    return filled({}, size);
}

Recipe ocs(size_t size, u32 /*flow*/) {
    return filled({.ocs = true}, size);
}

Recipe apc(size_t size, u32 /*flow*/) {
    return filled({.options = with_apc}, size);
}

Recipe min_pmtu(size_t size, u32 /*flow*/) {
    return filled({.family = Family::ipv6, .min_pmtu = max_length}, size);
}

Recipe two_pieces(size_t size, u32 /*flow*/) {
    constexpr size_t headers_of_two = 2 * (14 + 20 + 8 + 12) + 2;
    size = std::max<size_t>(size, 60);
    return {.data_size = 2 * size - headers_of_two, .mtu = size - sizeof(EthernetHeader)};
}

Recipe split_with_apc(size_t size, u32 flow) {
    return {.data_size = plain(size, flow).data_size, .options = with_apc, .mtu = 1200};
}

Recipe both_versions(size_t size, u32 flow) {
    return filled({.family = flow / 16 % 2 == 0 ? Family::ipv4 : Family::ipv6}, size);
}

Recipe mix(size_t size, u32 flow) {
    constexpr std::array kinds{plain, ocs, apc, min_pmtu, two_pieces};
    return kinds[flow % kinds.size()](size, flow);
}

// No peer answers probes here. With apc=require, the endpoint still splits, at the base PMTU.
constexpr std::array all_workloads = std::to_array<Workload>({
    {"plain", 60, plain, ""},
    {"ocs", 64, ocs, ""},
    {"apc", 64, apc, ""},
    {"minpmtu", 70, min_pmtu, ""},
    {"frag", 1514, two_pieces, ""},
    {"endpoint", 1514, plain,
     "endpoint=inside=in,local=0.0.0.0/0,remote=0.0.0.0/"
     "0,ports=7000,peer=known,apc=require\nendpoint-wait=0s"},
    {"endpoint-in", 1514, split_with_apc,
     "endpoint=inside=out,local=0.0.0.0/0,remote=0.0.0.0/0,ports=7000,apc=on"},
    {"router", 64, both_versions,
     "mode=router\naddress=in=192.0.2.1/24\naddress=out=203.0.113.1/24\naddress=out=2001:db8:f::1/"
     "64\n"
     "route=198.19.0.0/16=203.0.113.2\nroute=2001:db8:2::/48=2001:db8:f::2\n"
     "neighbor=203.0.113.2=02:00:00:00:00:03\nneighbor=2001:db8:f::2=02:00:00:00:00:03"},
    {"mix", 594, mix, ""},
});

}  // namespace

FrameList Workload::frames(std::span<const size_t> sizes, u32 flows, const Choices& choices) const {
    const auto recipe_of = [&](u32 index) {
        const size_t size = sizes[index % sizes.size()];
        Recipe made = recipe(size, index);
        made.family = choices.source ? choices.source->family : made.family;
        made.vlan = choices.vlan;
        if (made.mtu == max_length) {
            made.fill_frame(size);
        } else if (made.family == Family::ipv6) {
            made.mtu = std::max<size_t>(made.mtu, 80);
        }
        made.data_size = std::max(made.data_size, choices.least_data);
        return made;
    };
    const auto count = static_cast<u32>(std::max<size_t>(flows, sizes.size()));
    size_t bytes = 0;
    for (u32 index = 0; index < count; ++index) {
        const Recipe next = recipe_of(index);
        bytes += next.headers_size() + next.udp_size();
    }
    if (bytes > size_t{2} << 30) {
        throw UsageError{"the flows' frames would take over 2 GiB: lower --flows or --size"};
    }
    TrafficMaker maker{1};
    FrameList all;
    for (u32 index = 0; index < count; ++index) {
        const Recipe next = recipe_of(index);
        Flow flow = flow_number(index % flows, next.family);
        if (choices.source && choices.destination) {
            flow.source = choices.source->octets;
            flow.destination = choices.destination->octets;
        }
        if (choices.is_reverse) {
            flow = flow.reversed();
        }
        std::ranges::move(maker.make(next, flow), std::back_inserter(all));
    }
    return all;
}

std::span<const Workload> workloads() {
    return all_workloads;
}

}  // namespace surplus
