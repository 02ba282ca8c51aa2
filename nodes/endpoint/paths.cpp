#include "nodes/endpoint/paths.hpp"

#include "protocol/traffic_class.hpp"

namespace surplus::nodes {

Index Paths::open(const Flow& flow, Packet& packet) noexcept {
    if (table_.flows.full()) {
        context_.counters.add(Counter::path_table_full);
        return 0;
    }
    const Index path = table_.flows.insert(flow, hash_(flow));
    table_.views[path].store({}, std::memory_order_relaxed);
    if (!report_use(path, PathEvent::Kind::opened, packet)) {
        table_.flows.erase(path);
        return 0;
    }
    return path;
}

bool Paths::report_use(Index path, PathEvent::Kind kind, Packet& packet) noexcept {
    const Bytes frame = packet.frame();
    PathEvent event{path, kind};
    put(event.departure.link, frame.first(packet.headers.l3));
    event.departure.link_size = static_cast<u8>(packet.headers.l3);
    event.departure.traffic_class = traffic_class_of(frame, packet.headers);
    event.departure.flow_label = flow_label_of(frame, packet.headers) & 0xfffff;
    event.departure.egress = packet.egress & 0xfff;
    (*this)[path].reported_millisecond = millisecond();
    return report(event);
}

bool Paths::report(const PathEvent& event) noexcept {
    reported_ = true;
    const bool sent = table_.events.push({&event, 1}) == 1;
    context_.counters.add(Counter::control_ring_full, !sent);
    return sent;
}

void Paths::flush() noexcept {
    if (std::exchange(reported_, false)) {
        table_.control.ring();
    }
}

void Paths::note_own_options(const Flow& flow) noexcept {
    const u64 hash = hash_(flow);
    if (const Index known = own_options_.find(flow, hash); known != 0 || own_options_.full()) {
        own_options_.erase(known != 0 ? known : own_options_.oldest());
    }
    own_options_[own_options_.insert(flow, hash)] = context_.now;
}

void Paths::expire_own_options(Time now, size_t limit) noexcept {
    constexpr Duration remembered = std::chrono::minutes{10};
    for (; limit > 0 && own_options_.size() != 0 &&
           own_options_[own_options_.oldest()] + remembered < now;
         --limit) {
        own_options_.erase(own_options_.oldest());
    }
}

}  // namespace surplus::nodes
