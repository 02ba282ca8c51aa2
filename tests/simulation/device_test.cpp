// What real cards do and no emulated one does, played by DPDK's ring device.
#include <gtest/gtest.h>
#include <rte_ethdev.h>
#include <rte_timer.h>

#include "drivers/port_spec.hpp"
#include "nodes/common/nodes.hpp"
#include "tests/simulation/harness.hpp"

// DPDK's own, for its drivers, whose headers Debian does not install.
extern "C" {
rte_eth_dev* rte_eth_dev_allocated(const char* name);
int rte_eth_dev_callback_process(rte_eth_dev* device, rte_eth_event_type event, void* result);
}

namespace surplus::simulation {
namespace {

/// What is sent on it comes back.
class Loopback : public testing::Test {
protected:
    void SetUp() override {
        owners.push_back(PortSpec::parse("a", "dpdk:" + name, 0).open());
        ports[0] = owners.front().get();
        ports[0]->start(context.pool, 1);
    }

    /// A frame of segments of these sizes, each filled with its number.
    void send(std::initializer_list<size_t> sizes) {
        Packet* first = nullptr;
        u8 number = 0;
        for (const size_t size : sizes) {
            Packet* segment = context.pool.allocate();
            std::ranges::fill(segment->resize(size), ++number);
            first = first == nullptr ? segment : (rte_pktmbuf_chain(first, segment), first);
        }
        ASSERT_EQ(ports[0]->send(0, {&first, 1}, context).count, 1);
    }

    std::vector<Frame> receive() {
        TestBurst burst;
        burst.run(*nodes::rx(context, owners, rings, 1));
        std::vector<Frame> frames;
        for (const size_t slot : burst.slots()) {
            frames.push_back(test::copy(burst->frame(slot)));
            Pool::free(burst->packets[slot]);
        }
        return frames;
    }

    static inline int serial = 0;
    const std::string name = "net_ring" + std::to_string(serial++);
    Context context{0, shared_pool()};
    HandoffRings rings{1};
    Ports owners;
    std::array<Port*, 1> ports{};
};

TEST_F(Loopback, AChainIsJoinedOrDroppedWhole) {
    const size_t in_use = context.pool.in_use();
    send({8000, 8000});
    send({2048, 2048, 4});
    send({60});
    const std::vector<Frame> frames = receive();
    ASSERT_EQ(frames.size(), 2);
    EXPECT_EQ(std::tuple(frames[0].size(), frames[0][2047], frames[0][2048], frames[0].back()),
              std::tuple(4100, 1, 2, 3));
    EXPECT_EQ(frames[1], Frame(60, 1));
    EXPECT_EQ(context.counters[counter::rx_chains_joined], 1);
    EXPECT_EQ(context.counters[counter::drop_rx_too_long], 1);
    EXPECT_EQ(context.pool.in_use(), in_use);
}

TEST_F(Loopback, ADeviceThatAsksForAResetIsSetUpAgain) {
    u16 id = 0;
    ASSERT_EQ(rte_eth_dev_get_port_by_name(name.c_str(), &id), 0);
    ASSERT_EQ(rte_eth_dev_stop(id), 0);
    rte_eth_dev_callback_process(rte_eth_dev_allocated(name.c_str()), RTE_ETH_EVENT_INTR_RESET,
                                 nullptr);
    EXPECT_FALSE(ports[0]->link_up());

    Rcu workers{1};
    testing::internal::CaptureStderr();
    ports[0]->watch({}, workers);
    EXPECT_NE(testing::internal::GetCapturedStderr().find(
                  "port a: the device asked for a reset, and has been restarted"),
              std::string::npos);
    EXPECT_TRUE(ports[0]->link_up());
    send({60});
    EXPECT_EQ(receive().size(), 1);
}

// As ena does: it arms a timer on the lcore that starts it, and reports from there.
TEST_F(Loopback, ADeviceThatAsksForAResetFromATimerIsSetUpAgain) {
    u16 id = 0;
    ASSERT_EQ(rte_eth_dev_get_port_by_name(name.c_str(), &id), 0);
    ASSERT_EQ(rte_eth_dev_stop(id), 0);
    const auto ask = [](rte_timer* /*timer*/, void* device) {
        rte_eth_dev_callback_process(static_cast<rte_eth_dev*>(device), RTE_ETH_EVENT_INTR_RESET,
                                     nullptr);
    };
    ASSERT_EQ(rte_timer_subsystem_init(), 0);
    rte_timer watchdog{};
    rte_timer_init(&watchdog);
    ASSERT_EQ(rte_timer_reset(&watchdog, 0, SINGLE, rte_lcore_id(), ask,
                              rte_eth_dev_allocated(name.c_str())),
              0);
    EXPECT_FALSE(ports[0]->link_up());

    Rcu workers{1};
    ports[0]->watch({}, workers);
    EXPECT_TRUE(ports[0]->link_up());
    rte_timer_stop_sync(&watchdog);
}

}  // namespace
}  // namespace surplus::simulation
