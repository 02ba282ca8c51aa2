#include "tests/simulation/lane_check.hpp"

#include "nodes/common/needs.hpp"
#include "protocol/ip/frame_group.hpp"

namespace surplus::simulation {

std::vector<std::string> LaneCheck::router() {
    return {"mode=router",
            "mtu=b=1400",
            "mss-clamp=on",
            "address=a=10.0.1.254/24",
            "address=a.7=10.0.7.254/24",
            "address=b=10.0.2.254/24",
            "address=b.9=10.0.9.254/24",
            "address=b=fd00:2::254/64",
            "address=b.9=fd00:9::254/64",
            "neighbor=10.0.2.1=02:00:00:00:02:01",
            "neighbor=10.0.2.2=02:00:00:00:02:02",
            "neighbor=10.0.9.1=02:00:00:00:09:01",
            "neighbor=10.0.1.1=02:00:00:00:01:01",
            "neighbor=fd00:2::1=02:00:00:00:02:01",
            "neighbor=fd00:9::1=02:00:00:00:09:01",
            "route=192.0.2.0/24=10.0.2.1",
            "route=198.18.0.0/16=10.0.2.1,10.0.2.2,10.0.9.1",
            "route=198.19.0.0/16=10.0.9.1",
            "route=203.0.113.0/24=10.0.2.3",
            "route=2001:db8::/48=fd00:2::1",
            "route=2001:db8:1::/48=fd00:2::1,fd00:9::1"};
}

std::map<std::string_view, u64> LaneCheck::counts() const {
    std::map<std::string_view, u64> all = box_.work();
    all.erase("oversize");  // it also looks at packets that exceed only another port's MTU
    for (const Counter counter : Counter::all()) {
        all[counter.name()] += box_.count(counter) << 32;  // a counter and a node may share a name
    }
    return all;
}

LaneCheck::Result LaneCheck::forward(std::string_view port, const std::vector<Frame>& frames) {
    std::map<std::string_view, u64> before = counts();
    box_.arrive(port, frames);
    box_.finish();
    Result result{{box_.sent("a"), box_.sent("b")}, counts()};
    for (auto& [name, count] : result.counts) {
        count -= before[name];
    }
    return result;
}

std::vector<Frame> LaneCheck::left_of(std::string_view port, const std::vector<Frame>& frames) {
    box_.arrive(port, frames);
    box_.run("rx");
    std::vector<Frame> left;
    for (size_t index = 0; index < box_.size(); ++index) {
        if (!box_[index].needs.empty()) {
            left.emplace_back(box_[index].frame().begin(), box_[index].frame().end());
        }
    }
    box_.discard();
    return left;
}

std::string LaneCheck::difference(std::string_view port, const std::vector<Frame>& frames) {
    std::vector<Frame> finishable;
    box_.close_fast_lane(false);
    for (size_t first = 0; first < frames.size(); first += FrameGroup::size) {
        const std::vector<Frame> group{
            &frames[first], frames.data() + std::min(first + FrameGroup::size, frames.size())};
        std::vector<Frame> left;
        std::map<std::string_view, u64> before = counts();
        for (const Frame& frame : group) {
            std::map<std::string_view, u64> expected = counts();
            expected["rx"] += 1;
            expected["rx_packets"] += u64{1} << 32;
            if (const std::vector<Frame> alone = left_of(port, {frame}); alone.empty()) {
                finishable.push_back(frame);
            } else if (alone.front() == frame && counts() == expected) {
                left.push_back(frame);
            } else {
                return "the lane has changed or counted a frame that it left";
            }
        }
        std::map<std::string_view, u64> between = counts();
        if (left_of(port, group) != left) {
            return "the lane leaves other frames in a group than it does one by one";
        }
        // Nothing is sent of a group that has a frame left.
        for (const auto& [name, after] : counts()) {
            if (!name.starts_with("tx") && after - between[name] != between[name] - before[name]) {
                return "a group counts otherwise for " + std::string{name};
            }
        }
    }
    box_.finish();
    box_.sent("a");
    box_.sent("b");
    finished_ += finishable.size();

    const Result fast = forward(port, finishable);
    box_.close_fast_lane(true);
    const Result general = forward(port, finishable);
    for (const auto& [name, count] : general.counts) {
        if (fast.counts.at(name) != count) {
            return "the counts of " + std::string{name} + " differ";
        }
    }
    return fast.sent == general.sent ? "" : "the frames differ";
}

std::vector<Frame> group_around(const Frame& frame, size_t position, u8 ipv6_positions) {
    std::vector<Frame> group;
    for (size_t index = 0; index < FrameGroup::size; ++index) {
        IpFields ip{flow_between("10.0.1.1", "192.0.2.2")};
        if ((ipv6_positions >> index & 1) != 0) {
            ip.flow = flow_between("fd00:1::1", "2001:db8::1");
            ip.min_pmtu = index % 2 == 0 ? std::optional{MinPmtu{9000}} : std::nullopt;
        }
        group.push_back(index == position ? frame : udp_frame(ip, 4 + index));
    }
    return group;
}

void reseal(Frame& frame) {
    const Headers headers = walk_ethernet(frame);
    if (headers.is_ip() && headers.family == Family::ipv4) {
        write_ipv4_checksum(frame, headers.l3);
    }
    if (!headers.is_udp() || !Datagram{headers.payload(Bytes{frame})}.length_ok()) {
        return;
    }
    const Datagram datagram{headers.payload(Bytes{frame})};
    seal_udp(frame, headers, datagram.length());
    if (!datagram.checksummed_area().empty()) {
        write_ocs(headers.payload(MutableBytes{frame}), datagram.length());
    }
}

}  // namespace surplus::simulation
