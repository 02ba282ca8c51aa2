#include "tools/bench/load_port.hpp"

#include "os/clock.hpp"
#include "pipeline/steering.hpp"
#include "protocol/ip/builder.hpp"

namespace surplus {
namespace {

constexpr Duration timing_interval = std::chrono::microseconds{200};

/// The user data of a timed datagram. Its size is odd, so that `send` can skip most other frames.
struct Stamp {
    static constexpr std::array<u8, 15> mark{'s', 'u', 'r', 'p', 'l', 'u', 's', ' ',
                                             'l', 'a', 't', 'e', 'n', 'c', 'y'};

    std::array<u8, 15> marked = mark;
    BigEndian<u64> nanoseconds;
};

/// Has the link header and the addresses of `like`, and other ports.
TrafficMaker::Frame timed_frame(Bytes like) {
    const Headers headers = walk_ethernet(like);
    IpFields ip_fields{addresses_of(like, headers)};
    ip_fields.flow.source_port = ip_fields.flow.destination_port = 9;
    TrafficMaker::Frame frame(headers.l3 + ip_fields.header_size() + sizeof(UdpHeader) +
                              sizeof(Stamp));
    put(frame, like.first(headers.l3));
    write_udp_header(frame, write_ip_header(frame, headers.l3, ip_fields), ip_fields.flow,
                     sizeof(UdpHeader) + sizeof(Stamp));
    return frame;
}

}  // namespace

LoadPort::LoadPort(std::string port_name, u16 port_mtu, FrameList frames, u64 per_second)
    : Port(std::move(port_name), port_mtu), frames_(std::move(frames)), per_second_(per_second) {}

void LoadPort::start(Pool& /*pool*/, unsigned workers) {
    queues_.resize(workers);
    for (const Bytes frame : frames_) {
        Queue& queue = queues_[worker_of_bucket(rss_bucket(frame, walk_ethernet(frame)), workers)];
        if (queue.frames.empty()) {
            queue.timed = timed_frame(frame);
        }
        queue.frames.push_back(frame);
    }
    set_queues({static_cast<u16>(frames_.empty() ? 0 : workers), static_cast<u16>(workers)});
}

size_t LoadPort::receive(u16 queue_number, Packets room, Context& context) noexcept {
    Queue& queue = queues_[queue_number];
    if (per_second_ != 0) {
        // Each queue has the share of the rate that it has of the frames.
        const Duration each{std::nano::den * frames_.size() /
                            std::max<size_t>(per_second_ * queue.frames.size(), 1)};
        const Rate rate{each, each * room.size()};
        size_t allowed = 0;
        while (allowed < room.size() && queue.pace.take(rate, context.now)) {
            ++allowed;
        }
        room = room.first(allowed);
    }
    if (queue.frames.empty() || room.empty() || !context.pool.allocate(room)) {
        return 0;
    }
    Packets rest = room;
    if (context.now >= queue.next_timed) [[unlikely]] {
        queue.next_timed =
            context.now +
            std::max(timing_interval,
                     Duration{per_second_ == 0 ? 0 : 10 * std::nano::den / per_second_});
        const MutableBytes frame = rest.front()->resize(queue.timed.size());
        put(frame, queue.timed);
        edit<Stamp>(frame, frame.size() - sizeof(Stamp)) = {
            .nanoseconds = static_cast<u64>(steady_now().since_origin().count())};
        seal_udp(frame, walk_ethernet(frame), sizeof(UdpHeader) + sizeof(Stamp));
        rest = rest.subspan(1);
    }
    size_t next = queue.next;
    for (Packet* packet : rest) {
        const Bytes frame = queue.frames[next];
        put(packet->resize(frame.size()), frame);
        next = next + 1 == queue.frames.size() ? 0 : next + 1;
    }
    queue.next = next;
    return room.size();
}

Port::Sent LoadPort::send(u16 queue, Packets packets, Context& /*context*/) noexcept {
    for (Packet* packet : packets) {
        const Bytes frame = packet->frame();
        if (frame.size() % 2 != 0 && frame.size() > sizeof(Stamp)) [[unlikely]] {
            if (const auto& stamp = view<Stamp>(frame, frame.size() - sizeof(Stamp));
                stamp.marked == Stamp::mark) {
                queues_[queue].latencies.add(steady_now() - TimePoint{Duration{stamp.nanoseconds}});
            }
        }
    }
    Pool::free(packets);
    return {packets.size()};
}

void LoadPort::add_latencies(LatencyHistogram& total) const {
    for (const Queue& queue : queues_) {
        total.add(queue.latencies);
    }
}

}  // namespace surplus
