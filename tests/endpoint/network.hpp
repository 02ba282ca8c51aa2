// A network on virtual time, in which real frames travel between clients and a server:
//
//     client - near -+- NAT - leg (hops) - firewall - far - hop - server
//     neighbour -----+
//
// ECMP chooses one of a VLAN's legs for each packet. A leg may end at another anycast site. Where
// there is no appliance, there is a cable with the same MTUs. The neighbour never has one.
#pragma once

#include "tests/endpoint/appliance.hpp"
#include "tests/endpoint/frames.hpp"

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
    double loss = 0;            ///< In each direction.
    bool is_open_back = false;  ///< Its MTU and its fault with fragments are for one direction.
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
    bool has_nat = false;  ///< For IPv6 it is a stateful firewall.
    bool blocks_peer_port = false;
    bool blocks_port_zero = false;
    bool hosts_refuse = true;  ///< They answer a datagram to a closed port with an ICMP error.
    /// A link that all legs share, in each direction, and how much of its time its queue holds.
    u64 bits_per_second = 0;
    Duration queue{};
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
    size_t reply_size = 0;  ///< What the server answers, if anything.
    bool is_neighbours = false;
};

/// Packets in the name of a flow's other end, by someone who cannot see its traffic.
enum class Stray : u8 { quic_initial, zero_mrds, withdrawal, notice, request };

class Network : Pinned {
public:
    static constexpr size_t sites = 2;

    struct Fate {
        TimePoint sent;  ///< `never` for a reply to a datagram that has not arrived.
        Sending sending;
        bool is_reply = false;
        size_t arrivals = 0;
        TimePoint arrived = never;
        size_t errors = 0;  ///< ICMP errors that quote the start of it, and reach its sender.
        bool was_cut_on_the_way = false;
    };

    /// A datagram that a program has received, and that nobody sent to it.
    struct Unsent {
        TimePoint time;
        Family family;
        size_t vlan;
    };

    Network(Layout initial, u64 seed);

    void start_near();
    void start_far(size_t site = 0);
    /// Each leaves a cable in its place, at once or when it is not needed.
    void kill_far(size_t site = 0);
    void stop_far(size_t site = 0) { stop(far_[site]); }
    void stop_near() { stop(near_); }
    void remove_far_rules();
    Appliance& near() { return *near_.appliance; }
    Appliance& far(size_t site = 0) { return *far_[site].appliance; }
    bool has_far(size_t site = 0) const { return far_[site].appliance != nullptr; }

    void at(TimePoint time, std::function<void()> event) {
        events_.emplace(time, std::move(event));
    }
    void run_until(TimePoint end);
    void run_for(Duration span) { run_until(now + span); }

    /// Sends a datagram now, whose fate is the next in `fates`. Its reply's follows that.
    void send(const Sending& sending);
    void send_stray(Stray stray, const Sending& flow);
    /// Hands the near appliance a frame from outside.
    void inject(const Frame& frame);
    void wake_near() { schedule(near_, now); }

    Layout layout;
    TimePoint now{1s};
    std::vector<Fate> fates;
    size_t corrupt = 0;
    size_t orphans() const { return unfinished_.size(); }
    std::vector<Unsent> unsent;
    size_t empty_arrivals = 0;  ///< Of those that were sent.
    /// Sees each frame that leaves the near appliance.
    std::function<void(const Frame&)> wiretap = [](const Frame&) {};

private:
    struct Box {
        std::unique_ptr<Appliance> appliance;
        TimePoint wake = never;
        bool is_stopping = false;
    };

    struct Unfinished {
        std::map<size_t, Frame> parts;
        size_t size = 0;
    };

    using Sink = std::function<void(Frame)>;

    void stop(Box& box);
    void schedule(Box& box, TimePoint wake);
    /// Returns false if there is a cable in its place.
    bool enter(Box& box, PortId port, const Frame& frame);
    void emit(size_t number, const Flow& flow, const Sink& first_step);
    const Leg& leg_of(const Frame& frame) const;
    bool is_blocked(const Frame& frame) const;
    bool is_lost(const Hop& hop);
    /// Returns what leaves the hop.
    std::vector<Frame> cross(const Hop& hop, Frame frame, bool is_back, const Sink& send_error);
    /// Crosses the first `hops` of a leg, outwards or back.
    void travel(Frame frame, bool is_back, size_t hops = SIZE_MAX);
    void leave_near(Frame frame);
    void reach_near(Frame frame);
    void reach_far(size_t site, const Frame& frame);
    void leave_far(size_t site, Frame frame);
    void leave_server(size_t site, Frame frame);
    void reach_host(const Frame& frame, const Sink& send_back);
    void take_error(const Frame& frame, const Headers& quoted);
    void take_datagram(const Frame& frame, const Frame& udp, const Sink& send_back);

    u64 random_;
    std::multimap<TimePoint, std::function<void()>> events_;
    std::map<std::pair<Octets, size_t>, u32> next_ids_;
    std::map<std::tuple<u64, Octets, Octets, u32>, Unfinished> unfinished_;
    std::array<TimePoint, 2> link_free_{};
    size_t empty_sent_ = 0;
    Nat nat_;
    Box near_;
    std::array<Box, sites> far_;
};

}  // namespace surplus::simulation
