#include "control/trace_control.hpp"

#include <boost/algorithm/hex.hpp>

#include "control/config_values.hpp"

namespace surplus {

Json TraceControl::execute(std::span<const std::string> words) {
    enum : u8 { starts, reads, stops };
    const size_t action =
        choose("action", words.empty() ? "" : words.front(), {"start", "read", "stop"});
    if (action == starts) {
        return start(words.subspan(1));
    }
    if (words.size() != 2) {
        throw UsageError{"a trace is read and stopped by its ticket"};
    }
    const bool is_current = order_ && parse_number<u32>(words[1]) == order_->first;
    if (action == reads && !is_current) {
        throw std::runtime_error{
            "a newer trace or capture has replaced this one, or it was left unread for 5 s"};
    }
    if (action == reads) {
        return read();
    }
    if (is_current) {
        stop();
    }
    return {};
}

Json TraceControl::start(std::span<const std::string> terms) {
    auto order = std::make_unique<TraceOrder>();
    u32 count = 0;
    for (const std::string& term : terms) {
        const auto [key, value] = split_pair(term, '=', "KEY=VALUE");
        switch (choose("term", key, {"count", "port", "host", "udp-port"})) {
        case 0: count = parse_number<u32>(value, 1, max_packets); break;
        case 1: order->port = config_.port_id(value); break;
        case 2: order->host = parse_prefix(value); break;
        default: order->udp_ports = parse_port_range(value);
        }
    }
    order->captures = count == 0;
    order->next = order->first = next_number_;
    order->end = order->first + count;
    next_number_ = order->end < UINT32_MAX / 2 ? order->end + 1 : 1;

    stop();
    order_ = std::move(order);
    last_read_ = clock_.now();
    for (Worker& worker : workers_) {
        worker.context().current_tracer =
            &tracers_.emplace_back(*order_, worker.context().counters);
    }
    return std::to_string(order_->first);
}

Json TraceControl::read() {
    last_read_ = clock_.now();
    constexpr size_t most_events = 512;
    constexpr size_t most_bytes = 128 << 10;
    Json events = Json::array();
    std::vector<u8> frame;
    size_t bytes = 0;
    for (size_t before = SIZE_MAX;
         before != events.size() && events.size() < most_events && bytes < most_bytes;) {
        before = events.size();
        for (size_t worker = 0; worker < tracers_.size(); ++worker) {
            if (const std::optional<TraceEvent> event = tracers_[worker].take(frame)) {
                events.push_back(describe(*event, frame, worker));
                bytes += frame.size();
            }
        }
    }
    return events;
}

Json TraceControl::describe(const TraceEvent& event, Bytes frame, size_t worker) const {
    constexpr std::array kinds{"received", "visited", "sent", "dropped", "noted"};
    Json about{{"packet", event.packet},
               {"event", kinds[static_cast<size_t>(event.kind)]},
               {"time_ns", clock_.at(event.cycles).count()},
               {"worker", worker},
               {"length", event.length}};
    if (event.kind == TraceEvent::Kind::visited) {
        about["node"] = event.text;
    } else if (event.kind == TraceEvent::Kind::noted) {
        about["note"] = event.text;
    } else if (event.kind == TraceEvent::Kind::dropped) {
        about["reason"] = counter_table[static_cast<size_t>(event.reason)].name;
    } else {
        about["port"] = config_.ports[event.port].name;
    }
    event.findings.each([&](Finding finding) { about["findings"].push_back(info(finding).name); });
    if (!frame.empty()) {
        std::string digits;
        boost::algorithm::hex(frame.begin(), frame.end(), std::back_inserter(digits));
        about["frame"] = std::move(digits);
    }
    return about;
}

void TraceControl::expire() {
    if (order_ && clock_.now() - last_read_ > std::chrono::seconds{5}) {
        stop();
    }
}

void TraceControl::stop() noexcept {
    if (!order_) {
        return;
    }
    for (Worker& worker : workers_) {
        worker.context().current_tracer = nullptr;
    }
    rcu_.synchronize();
    tracers_.clear();
    order_.reset();
}

}  // namespace surplus
