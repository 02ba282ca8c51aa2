#include "pipeline/eal.hpp"

#include <algorithm>
#include <bit>
#include <cstring>
#include <filesystem>
#include <future>
#include <span>

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <rte_alarm.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_lcore.h>
#include <rte_log.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/prctl.h>

#include "os/descriptors.hpp"
#include "os/error.hpp"
#include "os/hugepages.hpp"
#include "os/log.hpp"
#include "pipeline/lcore_count.hpp"

namespace surplus {
namespace {

using Arguments = std::vector<std::string>;

bool mentions(const Arguments& arguments, std::initializer_list<std::string_view> flags) {
    return std::ranges::any_of(arguments, [&](std::string_view argument) {
        return std::ranges::any_of(flags, [&](auto flag) { return argument.starts_with(flag); });
    });
}

// Every thread may run on any of the process's processors. Pinning is the operator's choice: by
// default, two instances would pick the same ones.
std::string floating_lcores(unsigned workers) {
    cpu_set_t allowed;
    check(sched_getaffinity(0, sizeof allowed, &allowed), "cannot read the processor affinity");
    std::vector<unsigned> processors;
    for (unsigned processor = 0; processor < RTE_MAX_LCORE; ++processor) {
        if (CPU_ISSET(processor, &allowed)) {
            processors.push_back(processor);
        }
    }
    return fmt::format("--lcores=(0-{})@({})", workers, fmt::join(processors, ","));
}

/// How many file descriptors `rte_eal_init` keeps open. It panics if it runs out.
size_t descriptors_for(const Arguments& all, size_t cards, size_t mebibytes) {
    constexpr size_t for_interrupts_and_telemetry = 4;  // besides the main lcore's share
    constexpr size_t for_each_lcore = 4;                // two pipes
    constexpr size_t for_each_card = 4;                 // VFIO's group, device and interrupts
    size_t pages = 0;                                   // each of which is a file
    if (!mentions(all, {"--no-huge", "--single-file-segments", "--legacy-mem"})) {
        for (const HugepagePool& pool : hugepage_pools()) {
            pages = std::max(
                pages, std::min<size_t>(pool.free_pages, (mebibytes << 20) / pool.page_size + 1));
        }
    }
    return for_interrupts_and_telemetry + for_each_lcore * count_lcores(all) +
           for_each_card * cards + pages;
}

// Tries to map the pages, since only that respects cgroup limits and others' reservations.
bool has_hugepages_for(size_t bytes) {
    return std::ranges::any_of(hugepage_pools(), [&](const HugepagePool& pool) {
        const size_t length = (bytes + pool.page_size - 1) / pool.page_size * pool.page_size;
        const int of_that_size = MAP_HUGETLB | std::countr_zero(pool.page_size) << MAP_HUGE_SHIFT;
        void* memory = mmap(nullptr, length, PROT_READ | PROT_WRITE,
                            MAP_PRIVATE | MAP_ANONYMOUS | of_that_size, -1, 0);
        return memory != MAP_FAILED && munmap(memory, length) == 0;
    });
}

// systemd joins several directories with colons, which DPDK would take for one path.
void choose_runtime_directory() {
    if (const char* given = std::getenv("RUNTIME_DIRECTORY")) {
        setenv("RUNTIME_DIRECTORY", std::string(given, std::strcspn(given, ":")).c_str(), 1);
    }
}

Arguments with_defaults(const Eal::Needs& needs, const Arguments& given, size_t mebibytes) {
    Arguments all{"surplus"};
    const auto unless = [&](std::initializer_list<std::string_view> flags, const Arguments& add) {
        if (!mentions(given, flags)) {
            all.insert(all.end(), add.begin(), add.end());
        }
    };
    // Silences `net_tap`'s errors about flow rules, which are not used. The flag is given twice:
    // the first match counts for a driver that is loaded later, and the last for a linked one.
    const std::string quiet_tap = "--log-level=pmd.net.tap:critical";
    unless({"--log-level"}, {quiet_tap, "--log-level=*:error", quiet_tap});
    unless({"-l", "-c", "--lcores"}, {floating_lcores(needs.workers)});
    unless({"--file-prefix"}, {fmt::format("--file-prefix=surplus-{}", getpid())});

    const bool sized = mentions(given, {"-m", "--memory-size", "--socket-mem", "--numa-mem"});
    const bool huge = mentions(given, {"--huge", "--socket-mem", "--numa-mem", "--in-memory"}) ||
                      (!needs.small_pages && !mentions(given, {"--no-huge"}) &&
                       has_hugepages_for(mebibytes << 20));
    if (needs.hugepages && !huge) {
        throw std::runtime_error{fmt::format(
            "a card that is behind no IOMMU needs hugepages, and this run {} MiB of them: add {} "
            "to vm.nr_hugepages, and leave out --no-huge",
            mebibytes, mebibytes / 2)};
    }
    if (!sized) {
        all.insert(all.end(), {"-m", std::to_string(mebibytes)});
    }
    if (huge) {
        unless({"--huge", "--in-memory", "--file-prefix", "--legacy-mem"}, {"--in-memory"});
    } else {
        unless({"--no-huge"}, {"--no-huge"});
        unless({"--no-shconf", "--file-prefix"}, {"--no-shconf"});
    }

    if (needs.pci_devices.empty() && !mentions(given, {"-a", "--allow", "-b", "--block"})) {
        unless({"--no-pci"}, {"--no-pci"});
        unless({"--iova-mode"}, {"--iova-mode=va"});
    }
    for (const std::string& device : needs.pci_devices) {
        unless({"-a", "--allow", "-b", "--block"}, {"-a", device});
    }
    all.insert(all.end(), given.begin(), given.end());
    return all;
}

}  // namespace

Eal::Eal(const Needs& needs, const Arguments& user_arguments) {
    choose_runtime_directory();
    if (needs.small_pages) {
        prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    }
    constexpr size_t for_dpdk_itself = 32;
    const size_t mebibytes = ((needs.memory >> 20) + for_dpdk_itself + 1) & ~size_t{1};
    raise_descriptor_limit();
    require_descriptors(descriptor_reserve);
    arguments_ = with_defaults(needs, user_arguments, mebibytes);
    require_descriptors(descriptor_reserve +
                        descriptors_for(arguments_, needs.pci_devices.size(), mebibytes));

    std::vector<char*> argv;
    argv.reserve(arguments_.size() + 1);
    for (std::string& argument : arguments_) {
        argv.push_back(argument.data());
    }
    argv.push_back(nullptr);
    rte_openlog_stream(log_stream());
    if (rte_eal_init(static_cast<int>(arguments_.size()), argv.data()) < 0) {
        const std::string line =
            fmt::format("{}", fmt::join(std::span{arguments_}.subspan(1), " "));
        if (rte_errno == EINVAL) {
            throw UsageError{"DPDK refused its arguments: " + line};
        }
        if (rte_errno == ENOMEM) {
            throw std::runtime_error{fmt::format(
                "too little memory for DPDK, which needs {} MiB here: free some, reserve more "
                "hugepages, or lower --buffers",
                mebibytes)};
        }
        fail("DPDK cannot start with " + line, rte_errno);
    }

    unsigned lcore = 0;
    RTE_LCORE_FOREACH_WORKER(lcore) {
        worker_lcores_.push_back(lcore);
    }
    if (worker_lcores_.size() < needs.workers) {
        throw UsageError{fmt::format(
            "{} worker(s) and the control core need {} lcores, but the EAL arguments give {}",
            needs.workers, needs.workers + 1, rte_lcore_count())};
    }
    worker_lcores_.resize(needs.workers);
}

int on_interrupt_thread(std::function<int()> work) {
    using Task = std::packaged_task<int()>;
    Task task{std::move(work)};
    std::future<int> result = task.get_future();
    const auto run = [](void* given) { Task{std::move(*static_cast<Task*>(given))}(); };
    const int error = rte_eal_alarm_set(1, run, &task);
    return error != 0 ? error : result.get();
}

Eal::~Eal() {
    const std::filesystem::path runtime_directory = rte_eal_get_runtime_dir();
    // `rte_eal_cleanup` would close a device that has been left open on purpose.
    if (rte_eth_dev_count_avail() == 0) {
        rte_eal_cleanup();
    }
    if (runtime_directory.filename() == fmt::format("surplus-{}", getpid())) {
        std::error_code ignored;
        std::filesystem::remove_all(runtime_directory, ignored);
    }
}

bool Eal::has_hugepages() const noexcept {
    return rte_eal_has_hugepages() != 0;
}

}  // namespace surplus
