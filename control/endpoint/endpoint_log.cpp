#include "control/endpoint/endpoint_log.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

namespace surplus {
namespace {

std::string treatment_of(const PathKey& key, const FlowPath& path) {
    const u16 size = path.machine().size();
    if (is_mss_probe(key.flow)) {
        return path.sending() == FlowPath::Sending::plain
                   ? "the peer does not answer, so TCP is left alone"
                   : fmt::format("pmtu {}, for TCP", size);
    }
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

void EndpointLog::path(const PathKey& key, const FlowPath& path, Logged& logged) {
    const Logged now{path.sending(), path.machine().size()};
    if (now.sending == FlowPath::Sending::undecided ||
        (now.sending == logged.sending && now.size == logged.size)) {
        return;
    }
    logged = now;
    if (may_write()) {
        sink_(fmt::format("path {}{}{}: {} ({})", to_string(key.flow),
                          key.vlans != 0 ? " in VLAN " : "", fmt::join(vlans_in(key), "."),
                          treatment_of(key, path), name_of(path.machine().cause())));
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

void EndpointLog::reversed_rule(size_t number, const EndpointRule& rule, const Port& inside) {
    sink_(
        fmt::format("endpoint rule {} matches traffic only in reverse: hosts of {} are not behind "
                    "port {}; name the other port as inside, or swap local and remote",
                    number, to_string(rule.local), inside.name()));
}

}  // namespace surplus
