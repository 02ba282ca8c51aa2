#include "control/endpoint/endpoint_log.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "os/log.hpp"

namespace surplus {
namespace {

std::string treatment_of(const FlowPath& path) {
    const u16 size = path.machine().size();
    switch (path.sending()) {
    case FlowPath::Sending::plain:
        return "no answer from the peer, so datagrams are sent as plain UDP";
    case FlowPath::Sending::whole:
        return fmt::format(
            "pmtu {}, but nothing is split: the peer has not said that it can reassemble (no MRDS)",
            size);
    case FlowPath::Sending::frag_unconfirmed:
        return fmt::format(
            "no answer from the peer, but the rule insists on options, so datagrams are split at "
            "{} bytes",
            size);
    default: return fmt::format("pmtu {}", size);
    }
}

std::string in_vlans(const PathKey& key) {
    return fmt::format("{}{}", key.vlans != 0 ? " in VLAN " : "", fmt::join(vlans_in(key), "."));
}

}  // namespace

std::vector<u16> vlans_in(const PathKey& key) {
    std::vector<u16> ids;
    for (u64 rest = key.vlans; rest != 0; rest >>= 12) {
        ids.insert(ids.begin(), static_cast<u16>(rest & 0xfff));
    }
    return ids;
}

bool EndpointLog::may_write() noexcept {
    const bool may = lines_.take(Rate::per_second(50, 500), context_.now);
    context_.counters.add(counter::log_suppressed, !may);
    return may;
}

void EndpointLog::peer(const PathKey& hosts, const peering::Peer& peer, PeerCondition condition,
                       PeerLine& logged, const std::function<std::string()>& hint) {
    const auto [is_fine, cause, state] = condition;
    const u16 size = state > PeerState::not_needed ? logged.size : peer.pmtu();
    const bool is_stranger = state == PeerState::absent && logged.state == PeerState::unknown &&
                             is_fine && !peer.local().is_named;
    const bool is_unsettled = state <= PeerState::not_needed && peer.is_searching();
    // Problems and on-demand help come and go with the traffic, so each is logged once per state.
    const bool is_new_problem = !is_fine && cause != logged.problem;
    const bool is_on_demand = cause == PeerCause::helping && peer.helps_on_demand(context_.now);
    if (is_on_demand && peer.is_present() && logged.state > PeerState::not_needed) {
        logged = {.state = PeerState::not_needed};  // it is back, on a healthy path
    }
    const bool is_same = is_on_demand ? logged.has_helped_on_demand : state == logged.state;
    if (cause == PeerCause::greeting || is_stranger ||
        (!is_new_problem && (is_unsettled || (is_same && size == logged.size)))) {
        return;
    }
    if (!is_on_demand && state != logged.state) {
        logged = {.state = state};
    }
    logged.size = size;
    logged.problem = is_fine ? logged.problem : cause;
    logged.has_helped_on_demand |= is_on_demand;
    if (may_write()) {
        sink_(fmt::format("peer {}{}: {}: {}", to_string(hosts.flow.destination_address()),
                          in_vlans(hosts), name_of(state), hint()));
    }
}

void EndpointLog::path(const PathKey& key, const FlowPath& path, PathLine& logged) {
    if (log_level < LogLevel::debug) {
        return;
    }
    const PathLine now{path.sending(), path.machine().size()};
    // For a flow that was never probed, or needs no help, the peer's log line is enough.
    const bool is_left_alone = now.sending == FlowPath::Sending::plain &&
                               (path.view().status == PathView::Status::answers ||
                                (logged.sending == FlowPath::Sending::undecided &&
                                 path.view().status != PathView::Status::silent));
    if (now.sending == FlowPath::Sending::undecided || is_left_alone ||
        (now.sending == logged.sending && now.size == logged.size)) {
        return;
    }
    logged = now;
    if (may_write()) {
        sink_(fmt::format("path {}{}: {} ({})", to_string(key.flow), in_vlans(key),
                          treatment_of(path), name_of(path.machine().cause())));
    }
}

void EndpointLog::zero_checksum(const PathKey& key) {
    const u16 port = key.flow.destination_port;
    if (!zero_checksum_ports_[port] && may_write()) {
        zero_checksum_ports_.set(port);
        sink_(
            fmt::format("{} has no UDP checksum, and so is left alone; to carry it, set "
                        "zero-checksum-ports = {}",
                        to_string(key.flow), port));
    }
}

}  // namespace surplus
