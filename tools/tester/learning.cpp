#include "tools/tester/learning.hpp"

#include <map>

#include "os/log.hpp"
#include "tools/tester/learning_frames.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

/// Missing learning frames are sent again when none has arrived for this long.
constexpr Duration resend_interval = 250ms;
constexpr size_t bridge_frames_at_once = 64;

// Datagrams a second. Setting up a flow is a device's slow path.
constexpr double least_opening_rate = 1000;
constexpr double most_opening_rate = 20'000;
/// With very many flows, the rate is raised so that a round takes no longer than this.
constexpr double longest_round_seconds = 10;
constexpr int most_fruitless_rounds = 3;

}  // namespace

void Learning::load(std::span<Stream> streams) {
    streams_ = streams;
    if (is_on_) {
        find_flows();
        find_bridge_frames();
    }
}

void Learning::find_flows() {
    flows_.clear();
    flow_of_frame_.clear();
    if (plan_.replay) {
        // A capture opens its own flows. This one only shows whether a bridge forwards.
        flows_.push_back({flow_number(0, Family::ipv4), {}});
        return;
    }
    std::map<std::array<u8, sizeof(Flow)>, u32> numbers;
    for (size_t position = 0; position < streams_.front().size(); ++position) {
        const Bytes frame = streams_.front().frame(position);
        const Flow flow = flow_of(frame, walk_ethernet(frame));
        const auto [entry, is_new] = numbers.try_emplace(
            std::bit_cast<std::array<u8, sizeof(Flow)>>(flow), static_cast<u32>(flows_.size()));
        if (is_new) {
            flows_.push_back({flow, flow});
        }
        flow_of_frame_.push_back(entry->second);
    }
}

void Learning::find_bridge_frames() {
    bridge_frames_.clear();
    next_bridge_frame_ = 0;
    const Station& first = ports_.station(0);
    if (!plan_.replay) {
        std::array<u8, sizeof(VlanTag)> tag{};
        const std::optional<u16> vlan = ports_.station(1).vlan();
        edit<VlanTag>(tag) = {ether_type::vlan, vlan.value_or(0)};
        bridge_frames_.push_back(bridge_learning_frame(ports_.station(1).mac, ports_.next_hop(1),
                                                       vlan ? Bytes{tag} : Bytes{}));
        return;
    }
    if (first.next_hop()) {
        return;  // the frames go to the device's own address
    }
    const Stream& capture = streams_.front();
    std::set<Mac> sources;
    for (size_t position = 0; position < capture.size(); ++position) {
        sources.insert(view<EthernetHeader>(capture.frame(position)).source);
    }
    std::set<std::pair<Mac, std::string>> taught;
    for (size_t position = 0; position < capture.size(); ++position) {
        const Bytes frame = capture.frame(position);
        // An address that also sends would only move back and forth between the bridge's ports.
        if (const Mac& to = view<EthernetHeader>(frame).destination;
            !is_group(to) && !sources.contains(to)) {
            const Bytes tags = vlan_tags_of(frame);
            if (taught.emplace(to, std::string{tags.begin(), tags.end()}).second) {
                bridge_frames_.push_back(bridge_learning_frame(to, first.mac, tags));
            }
        }
    }
}

std::optional<Learned> Learning::run(u64 frames, double rate, u16 mark) {
    if (!is_on_) {
        return std::nullopt;
    }
    for (FlowState& flow : flows_) {
        flow = {flow.sent, flow.sent};
    }
    Learned learned;
    const TimePoint start = ports_.now();
    learned.forwards = await_forwarding(mark);
    learned.waited = ports_.now() - start;
    // Teach again, since a bridge port that was still blocked has ignored the earlier frames.
    for (size_t sent = 0; sent < bridge_frames_.size() && !ports_.is_interrupted();
         sent += bridge_frames_at_once) {
        teach_bridges(bridge_frames_at_once);
        ports_.pause(3ms);
    }
    if (plan_.replay) {
        return learned;
    }
    const auto used = std::span{flow_of_frame_}.first(std::min<u64>(frames, flow_of_frame_.size()));
    learned.flows = std::ranges::max(used) + 1;
    for (size_t end = 0; end < streams_.size() && learned.forwards; ++end) {
        open_flows(end, learned.flows, rate, mark);
    }
    for (const FlowState& flow : std::span{flows_}.first(learned.flows)) {
        learned.opened += flow.has_crossed[streams_.size() - 1];
        learned.translated += flow.seen != flow.sent;
    }
    follow_translations();
    return learned;
}

void Learning::refresh() noexcept {
    if (streams_.size() == 1) {
        teach_bridges(bridge_frames_at_once);
    }
}

/// Sends the next frames in turn, and none twice.
void Learning::teach_bridges(size_t count) noexcept {
    for (size_t sent = 0; sent < std::min(count, bridge_frames_.size()); ++sent) {
        ports_.station(1).send(bridge_frames_[next_bridge_frame_++ % bridge_frames_.size()]);
    }
}

bool Learning::await_forwarding(u16 mark) {
    const TimePoint start = ports_.now();
    // After one timeout, the later trials of a search wait only briefly.
    const Duration timeout = has_timed_out_ ? resend_interval : ports_.learn_timeout();
    // A router under --replay may have no route for any addresses but the capture's.
    const bool has_datagrams = !plan_.replay || !ports_.station(0).next_hop();
    bool forwards = false;
    const auto take = [&](const Port& port, Bytes frame) {
        forwards |= take_datagram(0, port, frame, mark) ||
                    (&port == &ports_.station(1).port &&
                     streams_.front().judge(frame, mark).condition != Stream::Condition::other);
    };
    for (u32 attempt = 0; !forwards && !ports_.is_interrupted() && ports_.now() < start + timeout;
         ++attempt) {
        if (attempt * resend_interval == 2s) {
            log("waiting for the device to forward, until --learn-timeout");
        }
        teach_bridges(1);
        if (has_datagrams) {
            send_datagram(0, attempt % flows_.size(), mark);
        }
        // The device may be set to pass nothing but frames like the trial's.
        if (!has_datagrams || attempt * resend_interval >= 1s) {
            send_first_frame(mark);
        }
        ports_.listen(resend_interval, take, [&] { return forwards; });
    }
    has_timed_out_ = !forwards;
    return forwards;
}

/// Sends a datagram of each of the first `count` flows from `end`, and again, more slowly, of those
/// that were lost.
void Learning::open_flows(size_t end, size_t count, double rate, u16 mark) {
    const auto is_missing = [&](const FlowState& flow) {
        return !flow.has_crossed[end] && (end == 0 || flow.has_crossed[0]);
    };
    auto missing =
        static_cast<size_t>(std::ranges::count_if(std::span{flows_}.first(count), is_missing));
    const auto take = [&](const Port& port, Bytes frame) {
        const std::optional<size_t> flow = take_datagram(end, port, frame, mark);
        missing -= flow && *flow < count;
    };
    const auto is_done = [&] { return missing == 0; };
    const TimePoint deadline =
        ports_.now() + std::max<Duration>(ports_.learn_timeout(), resend_interval);
    rate = rate != 0 ? std::min(rate, most_opening_rate) : most_opening_rate;
    for (int fruitless = 0;
         missing != 0 && fruitless < most_fruitless_rounds && ports_.now() < deadline; rate /= 4) {
        const size_t missing_before = missing;
        const Duration interval = std::chrono::round<Duration>(std::chrono::duration<double>{
            1 / std::max({rate, least_opening_rate,
                          static_cast<double>(missing) / longest_round_seconds})});
        TimePoint due = ports_.now();
        for (size_t flow = 0; flow < count && !ports_.is_interrupted(); ++flow) {
            if (is_missing(flows_[flow])) {
                send_datagram(end, flow, mark);
                // After a stall, do not catch up in one burst.
                due = std::max(due + interval, ports_.now() - 1ms);
                ports_.listen(due - ports_.now(), take, is_done);
            }
        }
        for (size_t before = 0; std::exchange(before, missing) != missing;) {
            ports_.listen(resend_interval, take, is_done);
        }
        fruitless = missing == missing_before ? fruitless + 1 : 0;
    }
}

void Learning::send_datagram(size_t end, size_t flow, u16 mark) {
    Station& station = ports_.station(end);
    station.send(learning_datagram(station.mac, ports_.next_hop(end), station.vlan(),
                                   end == 0 ? flows_[flow].sent : flows_[flow].seen.reversed(),
                                   {.mark = mark, .flow = static_cast<u32>(flow)}));
}

void Learning::send_first_frame(u16 mark) {
    if (Packet* packet = ports_.context().pool.allocate()) {
        streams_.front().fill({&packet, 1}, mark, 0);
        ports_.station(0).send(packet);
    }
}

/// Returns the number of the flow, if this is its first datagram to cross from `end`.
std::optional<size_t> Learning::take_datagram(size_t end, const Port& port, Bytes frame,
                                              u16 mark) noexcept {
    const Headers headers = walk_ethernet(frame);
    const std::optional<LearningTag> tag = read_learning_tag(frame, headers);
    if (!tag || tag->mark != mark || tag->flow >= flows_.size() ||
        &port != &ports_.station(1 - end).port) {
        return std::nullopt;
    }
    FlowState& flow = flows_[tag->flow];
    if ((end == 1 && !flow.has_crossed[0]) || std::exchange(flow.has_crossed[end], true)) {
        return std::nullopt;
    }
    // The trial's frames are made for one IP version, so they cannot answer a NAT64.
    if (end == 0 && headers.family == flow.sent.family) {
        flow.seen = flow_of(frame, headers);
    }
    return u32{tag->flow};
}

void Learning::follow_translations() {
    if (const auto open =
            std::ranges::find_if(flows_, [](const FlowState& flow) { return flow.has_crossed[0]; });
        open != flows_.end()) {
        streams_.front().expect_port(&UdpHeader::destination_port, open->seen.destination_port);
    }
    // Both directions have the same datagrams in the same order.
    for (size_t position = 0; streams_.size() == 2 && position < streams_.back().size();
         ++position) {
        streams_.back().set_flow(position, flows_[flow_of_frame_.at(position)].seen.reversed());
    }
}

}  // namespace surplus
