// A network on virtual time, in which real frames travel from one host to another:
//
//     sender - near - NAT - leg (hops) - far - hop - receiver
//
// ECMP chooses one of a VLAN's legs for each packet. A leg may end at another anycast site. Where
// there is no appliance, there is a cable with the same MTUs.
#pragma once

#include <map>

#include "tests/endpoint/appliance.hpp"

namespace surplus::simulation {

using namespace std::chrono_literals;

/// A router, and the link after it.
struct Hop {
    enum class Surplus : u8 { passes, is_dropped, is_stripped };

    u16 mtu = 9000;
    bool is_silent = false;  ///< It drops what is too large, with no PTB and no fragments.
    bool drops_fragments = false;
    bool drops_icmp = false;
    bool drops_hop_by_hop = false;
    Surplus surplus = Surplus::passes;
    Surplus surplus_back = Surplus::passes;
    double loss = 0;  ///< In each direction.
};

struct Leg {
    std::vector<Hop> hops{{}};
    Duration delay = 5ms;  ///< One way.
    size_t site = 0;
};

struct Layout {
    /// Of the appliances' ports.
    u16 near_inside_mtu = 1500;
    u16 near_outside_mtu = 1500;
    u16 far_outside_mtu = 1500;
    u16 far_inside_mtu = 1500;
    bool has_nat = false;  ///< For IPv4.
    /// The legs of each VLAN, which all have the same addresses. The first VLAN has no tag.
    std::vector<std::vector<Leg>> vlans{{{}}};
    Hop behind_far{};
    /// All of it but `inside`, `local` and `remote`.
    EndpointRule rule{};
};

struct Sending {
    Family family = Family::ipv4;
    u16 source_port = 40000;
    size_t size = 3000;  ///< Of the user data. It takes 4 bytes to have a fate.
    u16 host_mtu = 1500;
    bool sets_df = true;  ///< On IPv4 packets that the host need not fragment.
    size_t vlan = 0;
    u8 hop_limit = 64;
};

class Network : Pinned {
public:
    static constexpr size_t sites = 2;

    struct Fate {
        TimePoint sent;
        Sending sending;
        size_t arrivals = 0;
        size_t errors = 0;  ///< ICMP errors that quote the start of it, and reach its sender.
        bool was_cut_on_the_way = false;
    };

    Network(Layout initial, u64 seed);

    void start_near();
    void start_far(size_t site = 0);
    /// Leaves a cable in its place, at once or when it is not needed.
    void kill_far(size_t site = 0);
    void stop_far(size_t site = 0);
    Appliance& near() { return *near_.appliance; }
    Appliance& far(size_t site = 0) { return *far_[site].appliance; }
    bool has_far(size_t site = 0) const { return far_[site].appliance != nullptr; }

    void at(TimePoint time, std::function<void()> event) {
        events_.emplace(time, std::move(event));
    }
    void run_until(TimePoint end);
    void run_for(Duration span) { run_until(now + span); }

    /// Sends a datagram now, whose fate is the next in `fates`.
    void send(const Sending& sending);
    /// The receiver sends one of `size` bytes of its own, through the first leg.
    void send_back(size_t size);
    void wake_near() { schedule(near_, now); }

    Layout layout;
    TimePoint now{1s};
    std::vector<Fate> fates;
    size_t corrupt = 0;
    std::vector<TimePoint> empty_datagrams;  ///< When the receiver got one.
    size_t bytes_sent = 0;                   ///< By the near appliance, in IP packets.
    size_t bytes_returned = 0;               ///< To it.

private:
    struct Box {
        std::unique_ptr<Appliance> appliance;
        TimePoint wake = never;
        bool is_stopping = false;
    };

    void schedule(Box& box, TimePoint wake);
    const Leg& leg_of(const Frame& frame) const;
    void leave_near(Frame frame);
    /// Returns what leaves the hop.
    std::vector<Frame> cross(const Hop& hop, Frame frame,
                             const std::function<void(Frame)>& send_error);
    void reach_far(size_t site, const Frame& frame);
    void leave_far(Frame frame);
    void come_back(const Leg& leg, size_t hops, Frame frame);
    void reach_receiver(const Frame& frame);
    void reach_sender(const Frame& frame);
    bool is_lost(const Hop& hop);

    struct Unfinished {
        std::map<size_t, Frame> parts;
        size_t size = 0;
    };

    u64 random_;
    std::multimap<TimePoint, std::function<void()>> events_;
    std::map<size_t, u32> next_ids_;
    std::map<std::tuple<u64, Family, u32>, Unfinished> unfinished_;
    Box near_;
    std::array<Box, sites> far_;
};

}  // namespace surplus::simulation
