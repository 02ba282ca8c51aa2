#include "control/telemetry.hpp"

#include <condition_variable>
#include <mutex>

#include <poll.h>
#include <rte_telemetry.h>
#include <sys/eventfd.h>

#include "control/reports.hpp"
#include "pipeline/dpdk_versions.hpp"

namespace surplus {
namespace {

/// DPDK asks on threads of its own, but only the control core may read the ports' statistics.
struct Mailbox {
    Fd asked{check(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "cannot create an event")};
    std::mutex mutex{};
    std::condition_variable answered{};
    Json counters{};
    u64 answers = 0;
};

Mailbox& mailbox() {
    static auto* const lasting = new Mailbox;  // those threads outlive `main`
    return *lasting;
}

int answer_telemetry(const char* /*command*/, const char* /*parameters*/, rte_tel_data* data) {
    Mailbox& box = mailbox();
    std::unique_lock lock{box.mutex};
    const u64 before = box.answers;
    eventfd_write(box.asked.get(), 1);
    if (!box.answered.wait_for(lock, std::chrono::seconds{5},
                               [&] { return box.answers != before; })) {
        return -ETIMEDOUT;
    }
    rte_tel_data_start_dict(data);
    for (const auto& [name, total] : box.counters.items()) {
        add_to_telemetry(data, name.c_str(), total.get<u64>());
    }
    return 0;
}

static_assert(Counter::max_counters <= RTE_TEL_MAX_DICT_ENTRIES);

}  // namespace

void serve_telemetry(EventLoop& loop, const Dataplane& dataplane) {
    loop.watch(mailbox().asked.get(), POLLIN, [&dataplane] {
        Mailbox& box = mailbox();
        const std::scoped_lock lock{box.mutex};
        eventfd_t ignored = 0;
        eventfd_read(box.asked.get(), &ignored);
        box.counters = report_counters(dataplane);
        ++box.answers;
        box.answered.notify_all();
    });
    check_negated(rte_telemetry_register_cmd("/surplus/counters", answer_telemetry,
                                             "Returns every counter. Takes no parameters"),
                  "cannot add to DPDK's telemetry");
}

}  // namespace surplus
