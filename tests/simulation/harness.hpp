// Feeds packets to one node alone, or to the control core's side of a feature.
#pragma once

#include <initializer_list>

#include "control/command_table.hpp"
#include "control/runtime.hpp"
#include "tests/unit/support.hpp"

namespace surplus::simulation {

using Frame = std::vector<u8>;

/// Starts DPDK, the first time.
Pool& shared_pool();

/// Receives what it is given, and keeps what it is sent.
class TestPort final : public Port {
public:
    TestPort(std::string port_name, u16 port_mtu) : Port(std::move(port_name), port_mtu) {
        traits_ = {.shares_link = name() == "b", .hashes_like_steering = true};
    }

    void start(Pool& /*pool*/, unsigned /*workers*/) override {}
    void stop() override {}
    size_t receive(u16 queue, Packets room, Context& context) noexcept override;
    Sent send(u16 queue, Packets packets, Context& context) noexcept override;
    std::string driver() const override { return "none"; }

    std::vector<Frame> arriving;
    std::optional<u32> rss_hash;  ///< For each of those.
    std::vector<Frame> sent;
};

/// A burst that stays the same from one node to the next.
class TestBurst {
public:
    /// Takes in a frame, as `rx` would.
    void receive(Context& context, PortId port, Bytes frame);
    /// Takes over the first packet of another burst.
    void take(TestBurst& other) noexcept;

    /// Runs one node, and fails the test if it does anything that its outcomes do not declare.
    /// Returns how many packets it has worked on.
    size_t run(Node& node);

    /// The slots that have a packet.
    std::vector<size_t> slots() const;
    Burst* operator->() noexcept { return &burst_[0]; }

private:
    ZeroedArray<Burst> burst_{1};
};

/// The features of a configuration, with no threads and on virtual time. A test puts packets into
/// one burst, and runs whichever nodes it names on that.
///
///     Harness box{"mode=router", "address=a=10.0.1.254/24"};
///     box.receive("a", frame);
///     EXPECT_EQ(box.run("route"), 1);
///     EXPECT_TRUE(box[0].needs.has(need::local));
class Harness : Pinned {
public:
    /// Each setting is "key=value". There are two ports, `a` and `b`.
    explicit Harness(const std::vector<std::string>& settings);
    /// Fails the test if a buffer is lost.
    ~Harness();

    /// Adds a frame to the burst, with its headers walked and its first needs set.
    void receive(std::string_view port, const Frame& frame);

    /// Lets frames wait at a port, for `rx`.
    void arrive(std::string_view name, std::vector<Frame> frames);

    /// Returns how many packets the node has worked on.
    size_t run(std::string_view node);
    /// Runs the rest of the nodes, and then all with the control core, until no packet is left.
    void finish();
    /// Moves the time on, and runs the control core's work as it falls due.
    void advance(Duration span);

    /// Gives up all unfinished datagrams.
    void expire() { graph_.expire(never, SIZE_MAX); }

    size_t size() const { return burst_.slots().size(); }
    Packet& operator[](size_t index) { return burst_->unpack(burst_.slots().at(index)); }
    TestBurst& burst() noexcept { return burst_; }
    TestPort& port(std::string_view name) {
        return static_cast<TestPort&>(*ports_[config_.port_id(name)]);
    }

    /// Frees the packets that wait for another worker, and returns how many there were.
    size_t handed_to(unsigned worker);

    /// What a port has sent since this was last asked.
    std::vector<Frame> sent(std::string_view name);
    u64 count(std::string_view counter) const;
    u64 count(Counter counter) const {
        return worker_.counters[counter] + runtime_.control.counters[counter];
    }
    Json command(const std::vector<std::string>& words) { return commands_.execute(words); }
    void reload(const std::vector<std::string>& settings);
    /// The nodes to which a packet can go from this one.
    std::vector<std::string_view> next(std::string_view node) const;

private:
    size_t position_of(std::string_view node) const;
    void run_rest();

    size_t buffers_before_ = shared_pool().in_use();
    Config config_;
    Ports ports_;
    EventLoop loop_;
    Runtime runtime_;
    Context worker_;
    Graph graph_;
    CommandTable commands_;
    TestBurst burst_;
    TestBurst alone_;
    size_t next_step_ = 0;
};

/// An untagged frame of an IP packet, from 02:00:00:00:00:01 to the ports' own address.
Frame ethernet(const Frame& ip_packet);

/// Between two addresses in text.
Flow flow_between(std::string_view source, std::string_view destination, u16 source_port = 1000);

/// An IP packet in fragments of at most `mtu` bytes, or as it is if it fits.
std::vector<Frame> ip_fragments_of(const Frame& ip_packet, size_t mtu, u32 id);

/// Those of this processor.
std::vector<std::string_view> kernel_names();

/// A frame of plain UDP.
Frame udp_frame(const IpFields& ip_fields, size_t data_size = 4);

}  // namespace surplus::simulation
