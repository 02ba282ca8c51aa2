// What the sending endpoint does with a datagram that needs help, as a pure function.
//
// Whatever arrives without surplus must arrive with it. So a datagram is changed only if probes on
// its own path were answered, or its rule says so. Otherwise it is sent unchanged.
#pragma once

#include "nodes/endpoint/path_view.hpp"
#include "nodes/endpoint/rules.hpp"
#include "protocol/udp_options/origin.hpp"
#include "protocol/udp_options/probing.hpp"
#include "protocol/udp_options/splitter.hpp"

namespace surplus::nodes {

/// All that the decision needs to know of a datagram.
struct DatagramShape {
    Family family;
    size_t ip_headers;
    size_t udp_length;
    size_t udp_room;  ///< The largest size that the UDP datagram can grow to in its buffer.
    Origin origin;
    size_t link_mtu;      ///< Of the port by which it leaves.
    size_t overhead = 0;  ///< The bytes that wrapping adds to each packet.

    bool was_fragmented() const noexcept { return origin.fragment_size != 0; }
    size_t base_size() const noexcept {
        return std::min<size_t>(dplpmtud::base_plpmtu(family), link_mtu);
    }
};

/// How a host's datagram is to be sent. The sizes exclude the wrapping overhead. The struct is
/// small and has no padding, so that it can stay in registers.
struct SendParameters {
    u32 token = 0;  ///< For a REQ.
    u16 path_size = 0;
    u16 udp_size = 0;  ///< With its options and padding.
    AddedOptions added{};
};

struct Decision {
    enum class Action : u8 {
        send_whole,
        split,
        send_ptb,
        // The remaining actions send the datagram unchanged.
        pass_fitting,
        pass_unanswered,
        pass_over_mrds,
    };

    Action action;
    SendParameters parameters{};
};

/// Whether a datagram came in IP fragments, or exceeds the base size once it has any APC.
inline bool is_large(const EndpointRule& rule, const DatagramShape& datagram) noexcept {
    const size_t udp_size = rule.apc != EndpointRule::Apc::off ? size_with_apc(datagram.udp_length)
                                                               : datagram.udp_length;
    return datagram.was_fragmented() || datagram.ip_headers + udp_size > datagram.base_size();
}

inline peering::Demand demand_of(const EndpointRule& rule, const DatagramShape& datagram) noexcept {
    return {datagram.was_fragmented()
                ? datagram.origin.fragment_size
                : static_cast<u16>(std::min(datagram.ip_headers + datagram.udp_length, max_length)),
            datagram.was_fragmented(),
            rule.apc != EndpointRule::Apc::off ||
                (rule.peer == EndpointRule::Peer::always && is_large(rule, datagram))};
}

/// The MTU to report in a PTB, which leaves room for the APC.
inline size_t ptb_size(const SendParameters& parameters) noexcept {
    return parameters.path_size -
           (parameters.added.has(AddedOptions::apc) ? size_with_apc(1) - 1 : 0);
}

namespace detail {

/// The peer's reassembly limits, as it has stated them or as they are assumed (RFC 9868 §11.6).
inline Mrds mrds_of(const EndpointRule& rule, Family family, const PathView& path) noexcept {
    if (path.mrds_segments != 0) {
        return {path.mrds_size, path.mrds_segments};
    }
    // Some stacks answer probes but cannot reassemble, so peer=discover assumes nothing. A peer
    // that is sent options without having answered is assumed to be another surplus.
    return rule.peer == EndpointRule::Peer::discover  ? Mrds{}
           : path.status == PathView::Status::answers ? assumed_mrds(family)
                                                      : own_mrds;
}

inline bool can_split(const DatagramShape& datagram, const SendParameters& parameters,
                      Mrds mrds) noexcept {
    return parameters.path_size >= datagram.ip_headers + Splitter::smallest_piece({}) &&
           parameters.udp_size <= mrds.size &&
           Splitter::count_for(parameters.udp_size, parameters.path_size - datagram.ip_headers) <=
               mrds.segments;
}

}  // namespace detail

/// With `req`, the datagram is to carry that token in a REQ option, and no PTB is chosen.
inline Decision decide(const EndpointRule& rule, const DatagramShape& datagram,
                       const PathView& path, std::optional<u32> req = {}) noexcept {
    using enum Decision::Action;
    const bool answers = path.status == PathView::Status::answers;
    const bool is_trusted = rule.forces_options() ||
                            (rule.peer == EndpointRule::Peer::known &&
                             path.status == PathView::Status::unknown && !is_large(rule, datagram));
    if (!answers && !is_trusted) {
        return {pass_unanswered};
    }

    SendParameters parameters{
        .path_size = static_cast<u16>(
            (answers ? std::min<size_t>(path.size, datagram.link_mtu) : datagram.base_size()) -
            datagram.overhead)};
    // An option is left out of a datagram so large that there is no room for it.
    const size_t room = std::min(datagram.udp_room, max_length);
    const auto try_adding = [&](AddedOptions added) {
        if (const size_t size = added.size_with(datagram.udp_length); size <= room) {
            parameters.added = added;
            parameters.udp_size = static_cast<u16>(size);
        }
    };
    parameters.udp_size = static_cast<u16>(datagram.udp_length);
    req = datagram.udp_length > sizeof(UdpHeader) ? req : std::nullopt;  // empty, it is a probe
    parameters.token = req.value_or(0);
    try_adding(AddedOptions{}
                   .with(AddedOptions::req, req.has_value())
                   .with(AddedOptions::apc, rule.apc != EndpointRule::Apc::off));
    const AddedOptions without_origin = parameters.added;

    const auto fits = [&] {
        return datagram.ip_headers + parameters.udp_size <= parameters.path_size;
    };
    if (fits() && !datagram.was_fragmented()) {
        return {parameters.added.empty() ? pass_fitting : send_whole, parameters};
    }
    // The origin option is left out for a whole IPv4 packet without DF, which is what the far end
    // assumes.
    if (datagram.origin != Origin{} || datagram.family == Family::ipv6) {
        try_adding(without_origin.with(AddedOptions::origin));
    }
    if (datagram.was_fragmented() && fits()) {
        return {send_whole, parameters};
    }
    const Mrds mrds = detail::mrds_of(rule, datagram.family, path);
    if (!detail::can_split(datagram, parameters, mrds)) [[unlikely]] {
        try_adding(without_origin);
    }
    // A PTB helps only if the sender forbade fragmentation, and if the MTU to report is at least
    // the minimum of its IP version.
    const bool can_send_ptb = rule.sends_ptb && answers && path.is_settled && !req &&
                              !datagram.was_fragmented() &&
                              (datagram.family == Family::ipv6 || datagram.origin.dont_fragment) &&
                              ptb_size(parameters) >= dplpmtud::min_plpmtu(datagram.family);
    return {can_send_ptb                                    ? send_ptb
            : detail::can_split(datagram, parameters, mrds) ? split
                                                            : pass_over_mrds,
            parameters};
}

}  // namespace surplus::nodes
