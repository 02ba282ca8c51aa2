#include "os/event_loop.hpp"

#include <thread>

#include <gtest/gtest.h>
#include <poll.h>
#include <sys/eventfd.h>

namespace surplus {
namespace {

TEST(EventLoop, ReturnsAfterASlowCallbackAndServesTheOthersInTurn) {
    const std::array ready{Fd{eventfd(1, 0)}, Fd{eventfd(1, 0)}, Fd{eventfd(1, 0)}};
    EventLoop loop;
    std::vector<size_t> served;
    for (size_t index = 0; index < ready.size(); ++index) {
        loop.watch(ready[index].get(), POLLIN, [&served, index] {
            served.push_back(index);
            std::this_thread::sleep_for(std::chrono::milliseconds{2});
        });
    }
    for (int round = 0; round < 4; ++round) {
        EXPECT_FALSE(loop.run_once({}));
    }
    EXPECT_EQ(served, (std::vector<size_t>{0, 1, 2, 0}));
}

TEST(EventLoop, ServesAPausedDescriptorOnlyAfterItsPause) {
    using namespace std::chrono_literals;
    const Fd ready{eventfd(1, 0)};
    EventLoop loop;
    int calls = 0;
    loop.watch(ready.get(), POLLIN, [&] { ++calls; });
    loop.pause(ready.get(), 1h);
    loop.run_once({});
    EXPECT_EQ(calls, 0);
    loop.pause(ready.get(), 1ms);
    while (calls == 0) {
        loop.run_once(1h);
    }
}

}  // namespace
}  // namespace surplus
