// What `surplus run` is told to do. The keys that set it are in config_keys.cpp.
#pragma once

#include <string>
#include <vector>

#include "control/path_options.hpp"
#include "control/router/router_config.hpp"
#include "drivers/port_spec.hpp"
#include "pipeline/policy.hpp"
#include "protocol/receiver.hpp"

namespace surplus {

enum class Mode : u8 { wire, router };

struct Config {
    Mode mode = Mode::wire;
    std::vector<PortSpec> ports;
    bool min_pmtu = true;
    Policy policy;
    RouterConfig router;
    PathOptions paths;
    Duration endpoint_wait = std::chrono::milliseconds{300};
    u32 endpoint_buffers = 4096;
    u32 answers_per_second = 100'000;
    ReceiverOptions receiver;
    unsigned workers = 1;
    bool always_poll = false;
    size_t burst = 64;
    std::optional<u32> buffers;
    std::optional<std::string> control;
    bool serves_control = true;  ///< At the default path, if `control` names none.
    std::vector<std::string> eal_arguments;

    /// Whether every port is a pair of capture files, so that the run has an end.
    bool offline() const;
    /// Throws `UsageError` if there is no such port.
    PortId port_id(std::string_view name) const;
};

/// One `key = value`, from a file or a flag.
struct Setting {
    std::string key;
    std::string value;
    std::string origin;  ///< "wire.conf:3" or "--mtu", for messages.
};

struct ConfigKey {
    /// How a key repeats, and so what a flag replaces in the file.
    enum class Repeats : u8 { no, yes, for_each_name };

    std::string_view name;
    std::string_view value;
    Repeats repeats;
    std::string_view help;
    void (*apply)(Config&, std::string_view);
};

/// In the order in which they are applied: a key may refer to what those before it declare.
std::span<const ConfigKey> config_keys();

/// Reads the file, if one is named, lets `flags` win over it, and checks the whole. Throws
/// `UsageError`.
Config load_config(const std::optional<std::string>& file, const std::vector<Setting>& flags);

}  // namespace surplus
