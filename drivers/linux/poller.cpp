#include "drivers/linux/poller.hpp"

#include <condition_variable>
#include <mutex>

namespace surplus {

Poller::Poller(std::function<std::chrono::milliseconds()> poll)
    : thread_([poll = std::move(poll)](const std::stop_token& stop) {
          std::mutex mutex;
          std::unique_lock lock{mutex};
          std::condition_variable_any woken_by_stop;
          for (std::chrono::milliseconds pause{100}; !stop.stop_requested();) {
              try {
                  pause = poll();
              } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch)
                  // The interface is being renamed, or is gone, which its port's `refresh` reports.
              }
              woken_by_stop.wait_for(lock, stop, pause, [] { return false; });
          }
      }) {}

}  // namespace surplus
