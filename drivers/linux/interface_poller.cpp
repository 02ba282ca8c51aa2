#include "drivers/linux/interface_poller.hpp"

#include <condition_variable>
#include <mutex>

namespace surplus {

InterfacePoller::InterfacePoller(const Interface& interface)
    : interface_(interface),
      has_carrier_(interface.has_carrier()),
      receive_queues_(interface.receive_queues()),
      thread_([this](const std::stop_token& stop) { run(stop); }) {}

void InterfacePoller::run(const std::stop_token& stop) {
    std::mutex mutex;
    std::unique_lock lock{mutex};
    std::condition_variable_any woken_by_stop;
    try {
        while (!stop.stop_requested()) {
            has_carrier_ = interface_.has_carrier();
            receive_queues_ = interface_.receive_queues();
            woken_by_stop.wait_for(lock, stop, std::chrono::milliseconds{is_urgent_ ? 25 : 100},
                                   [] { return false; });
        }
    } catch (const std::exception&) {
        has_carrier_ = false;  // the interface is gone, and the port's `refresh` reports that
    }
}

}  // namespace surplus
