#pragma once

#include <functional>
#include <string>
#include <vector>

#include "os/handle.hpp"

namespace surplus {

/// Runs a task between the events of DPDK's interrupt thread. Returns its result, or -errno.
int on_interrupt_thread(std::function<int()> work);

/// DPDK's environment, started with working defaults for whatever the user did not choose.
class Eal : Pinned {
public:
    struct Needs {
        unsigned workers = 1;
        size_t memory = 0;
        std::vector<std::string> pci_devices{};
        bool hugepages = false;    ///< A network card requires them.
        bool small_pages = false;  ///< Avoid hugepages, to leave memory to other programs.
    };

    Eal(const Needs& needs, const std::vector<std::string>& user_arguments);
    ~Eal();

    /// One for each worker.
    const std::vector<unsigned>& worker_lcores() const noexcept { return worker_lcores_; }
    bool has_hugepages() const noexcept;

private:
    std::vector<std::string> arguments_;
    std::vector<unsigned> worker_lcores_;
};

}  // namespace surplus
