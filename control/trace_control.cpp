#include "control/trace_control.hpp"

#include <boost/algorithm/hex.hpp>

#include "control/config/config_values.hpp"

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
    const bool is_current = request_ && parse_number<u32>(words[1]) == request_->first;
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

Json TraceControl::start(std::span<const std::string> filters) {
    auto request = std::make_unique<TraceRequest>();
    u32 count = 0;
    for (const std::string& filter : filters) {
        const auto [key, value] = split_pair(filter, '=', "KEY=VALUE");
        switch (choose("term", key, {"count", "port", "host", "udp-port"})) {
        case 0: count = parse_number<u32>(value, 1, max_packets); break;
        case 1: request->port = config_.port_id(value); break;
        case 2: request->host = parse_prefix(value); break;
        default: request->udp_ports = parse_port_range(value);
        }
    }
    request->captures = count == 0;
    request->next = request->first = next_number_;
    request->end = request->first + count;
    next_number_ = request->end < UINT32_MAX / 2 ? request->end + 1 : 1;

    stop();
    request_ = std::move(request);
    last_read_ = clock_.now();
    for (Worker& worker : workers_) {
        worker.context().current_tracer =
            &tracers_.emplace_back(*request_, worker.context().counters);
    }
    return std::to_string(request_->first);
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
               {"time_ns", clock_.at(event.cycles).since_origin().count()},
               {"worker", worker},
               {"length", event.length}};
    if (event.kind == TraceEvent::Kind::visited) {
        about["node"] = event.text;
    } else if (event.kind == TraceEvent::Kind::noted) {
        about["note"] = event.text;
    } else if (event.kind == TraceEvent::Kind::dropped) {
        about["reason"] = event.reason.name();
    } else {
        about["port"] = config_.ports[event.port].name;
    }
    for (u32 flags = event.flags; flags != 0; flags &= flags - 1) {
        about["findings"].push_back(Counter::of_flag(std::countr_zero(flags)).name());
    }
    if (!frame.empty()) {
        std::string digits;
        boost::algorithm::hex(frame.begin(), frame.end(), std::back_inserter(digits));
        about["frame"] = std::move(digits);
    }
    return about;
}

void TraceControl::expire() {
    if (request_ && clock_.now() - last_read_ > std::chrono::seconds{5}) {
        stop();
    }
}

void TraceControl::stop() noexcept {
    if (!request_) {
        return;
    }
    for (Worker& worker : workers_) {
        worker.context().current_tracer = nullptr;
    }
    rcu_.synchronize();
    tracers_.clear();
    request_.reset();
}

}  // namespace surplus
