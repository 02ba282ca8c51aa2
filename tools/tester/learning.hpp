// RFC 2544 §23 b: what the device must know before a trial, so that the trial measures forwarding.
//
// First the tester waits until a frame crosses the device, which spanning tree can prevent for most
// of a minute. Then it sends one datagram of each flow from the first port. That opens the flow in
// a firewall, and shows at the last port what a NAT has made of it. Only then may anything of that
// flow go back, and it goes to the address and port that were seen. To teach bridges, the last port
// sends a frame from each destination MAC address of the trial.
#pragma once

#include "tools/tester/stream.hpp"
#include "tools/tester/test_ports.hpp"

namespace surplus {

struct Learned {
    bool forwards = false;
    Duration waited{};      ///< Until it forwarded, or until the timeout.
    size_t flows = 0;       ///< Those that the trial uses.
    size_t opened = 0;      ///< In each direction of the trial.
    size_t translated = 0;  ///< They arrived with another address or port.
};

class Learning {
public:
    Learning(const TesterPlan& plan, TestPorts& ports) noexcept
        : plan_(plan), ports_(ports), is_on_(!plan.skips_learning && ports.has_two_live_ports()) {}

    /// Takes one stream for each direction, with MAC addresses set. `run` changes them to suit a
    /// NAT.
    void load(std::span<Stream> streams);
    /// Prepares for a trial of so many frames at that rate, which may be 0. `mark` must be unused.
    /// Returns nothing if there is no learning with this plan or these ports.
    std::optional<Learned> run(u64 frames, double rate, u16 mark);
    /// Call it once a second during a trial, since a bridge forgets silent addresses.
    void refresh() noexcept;

private:
    struct FlowState {
        Flow sent;
        Flow seen;                          ///< At the last port.
        std::array<bool, 2> has_crossed{};  ///< From each end.
    };

    void find_flows();
    void find_bridge_frames();
    void teach_bridges(size_t count) noexcept;
    bool await_forwarding(u16 mark);
    void open_flows(size_t end, size_t count, double rate, u16 mark);
    void send_datagram(size_t end, size_t flow, u16 mark);
    void send_first_frame(u16 mark);
    std::optional<size_t> take_datagram(size_t end, const Port& port, Bytes frame,
                                        u16 mark) noexcept;
    void follow_translations();

    const TesterPlan& plan_;
    TestPorts& ports_;
    const bool is_on_;
    std::span<Stream> streams_;
    std::vector<FlowState> flows_;  // in the order in which a trial comes to them
    std::vector<u32> flow_of_frame_;
    FrameList bridge_frames_;
    size_t next_bridge_frame_ = 0;
    bool has_timed_out_ = false;
};

}  // namespace surplus
