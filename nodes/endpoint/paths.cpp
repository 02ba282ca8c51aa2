#include "nodes/endpoint/paths.hpp"

#include "protocol/ip/builder.hpp"
#include "protocol/ip/traffic_class.hpp"

namespace surplus::nodes {
namespace {

using namespace std::chrono_literals;

/// Well within what a peer answers by default. Flows beyond it are checked by their timers.
constexpr Rate check_rate = Rate::per_second(20000, 2000);
constexpr Rate flow_report_rate = Rate::per_second(1, 1);

EgressHeaders egress_headers_of(const Paths::Sample& sample) noexcept {
    Packet& packet = sample.packet;
    const Bytes frame = packet.frame();
    const Bytes link = frame.first(packet.headers.l3);
    EgressHeaders egress_headers{};
    sample.is_inbound ? write_reply_link_header(egress_headers.link, link)
                      : void(put(egress_headers.link, link));
    egress_headers.link_size = static_cast<u8>(link.size());
    egress_headers.traffic_class = traffic_class_of(frame, packet.headers);
    egress_headers.flow_label = flow_label_of(frame, packet.headers) & 0xfffff;
    egress_headers.egress = index_of(sample.is_inbound ? packet.ingress : packet.egress) & 0x1ff;
    egress_headers.needs_exact_size = sample.is_tcp || sample.rule.sends_ptb;
    egress_headers.forces_options = !sample.is_tcp && sample.rule.forces_options();
    egress_headers.assumes_mrds = sample.rule.peer != EndpointRule::Peer::discover;
    return egress_headers;
}

}  // namespace

[[gnu::noinline]] Index Paths::open(const PathKey& key, const Sample& sample) noexcept {
    if (table_.flows.full()) {
        context_.counters.add(counter::path_table_full);
        return 0;
    }
    const Index path = table_.flows.insert(key, hash_(key));
    table_.views[path].store({}, std::memory_order_relaxed);
    if (!report({path, PathEvent::Kind::opened}, sample)) {
        table_.flows.erase(path);
        return 0;
    }
    begin_period((*this)[path]);
    return path;
}

// After a pause, datagrams wait until the control core has had its say. With a silent peer that
// takes no probe, so a short pause is reason enough: the peer may have shown signs of life.
[[gnu::noinline]] void Paths::report_use(Index path, const Sample& sample) noexcept {
    PathUse& use = (*this)[path];
    const PathView::Peer peer = view(path).peer;
    const Duration pause = since(use.reported_millisecond);
    const bool resumes = use.wait != HoldState::held &&
                         ((peer == PathView::Peer::answers && pause >= longest_pause_) ||
                          (peer == PathView::Peer::silent && pause >= report_interval_ * 5 / 4));
    if (resumes) {
        use.wait = HoldState::allowed;
        use.epoch = (use.epoch + 1) & 0x7f;
    }
    report({path, PathEvent::Kind::used}, sample);
}

// A probe of its own is cleaner, and is used where it comes to under 2% of the flow's bytes.
[[gnu::noinline]] Paths::Check Paths::choose_check(PathUse& use, const PathView& view) noexcept {
    constexpr size_t affordable = 64;
    const bool is_busy = use.datagrams == 3;
    if (is_busy && view.check_interval != 0 && checks_.take(check_rate, context_.now)) {
        return use.bytes >= affordable * view.size ? Check::by_probe : Check::in_data;
    }
    if (is_busy || since(use.checked_millisecond) > 1s) {
        begin_period(use);
    }
    return Check::not_now;
}

void Paths::begin_period(PathUse& use) noexcept {
    use.checked_millisecond = millisecond();
    use.bytes = use.largest_packet = 0;
    use.datagrams = use.any_split = 0;
}

[[gnu::noinline]] void Paths::request_check(Index path, const Sample& sample) noexcept {
    begin_period((*this)[path]);
    report({path, PathEvent::Kind::needs_check}, sample);
}

void Paths::report_data_probe(Index path, const Sample& sample, u32 token, size_t size) noexcept {
    begin_period((*this)[path]);
    context_.counters.add(counter::probe_in_data);
    report({.path = path,
            .kind = PathEvent::Kind::data_probe,
            .token = token,
            .mtu = static_cast<u32>(size)},
           sample);
}

bool Paths::report(PathEvent event, const Sample& sample) noexcept {
    PathUse& use = (*this)[event.path];
    use.reported_millisecond = millisecond();
    event.epoch = use.epoch;
    event.egress_headers = egress_headers_of(sample);
    return report(event);
}

[[gnu::noinline]] bool Paths::report(const PathEvent& event) noexcept {
    reported_ = true;
    const bool sent = table_.events.push({&event, 1}) == 1;
    context_.counters.add(counter::control_ring_full, !sent);
    return sent;
}

[[gnu::noinline]] void Paths::report(const FlowReport& report) noexcept {
    const u64 hash =
        hash_(hash_(report.key), static_cast<u64>(report.kind) << 1 | report.mrds.has_value());
    if (report_limits_[hash % report_limits_.size()].take(flow_report_rate, context_.now)) {
        reported_ = true;
        context_.counters.add(counter::control_ring_full,
                              table_.flow_reports.push({&report, 1}) == 0);
    }
}

void Paths::flush() noexcept {
    if (std::exchange(reported_, false)) {
        table_.control.ring();
    }
}

}  // namespace surplus::nodes
