// What `surplus run` is told to do. The keys that set it are in config_keys.cpp.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "control/endpoint/path_options.hpp"
#include "control/router/router_config.hpp"
#include "drivers/port_spec.hpp"
#include "os/ip_socket.hpp"
#include "pipeline/policy.hpp"
#include "protocol/receiver.hpp"

namespace surplus {

enum class Mode : u8 { wire, router };

struct Config {
    Mode mode = Mode::wire;
    std::vector<PortSpec> ports;
    Policy policy;
    RouterConfig router;
    PathOptions paths;
    Duration endpoint_wait = std::chrono::milliseconds{300};
    u32 endpoint_buffers = 4096;
    bool clamps_mss = false;
    u32 answers_per_second = 100'000;
    ReceiverOptions receiver;
    unsigned workers = 1;
    bool always_poll = false;
    size_t burst = 64;
    std::optional<u32> buffers;
    std::optional<std::string> control;
    bool serves_control = true;  ///< At the default path, if `control` names none.
    std::optional<SocketAddress> metrics;
    std::vector<std::string> eal_arguments;
    bool from_file = false;
    /// The values of each key as they were written, so that a reload can see what has changed.
    std::map<std::string_view, std::vector<std::string>> given;

    /// Whether there are endpoint rules, or a reload may bring some.
    bool may_be_endpoint() const { return !policy.endpoints.empty() || (from_file && !offline()); }
    /// Whether every port is a pair of capture files, so that the run has an end.
    bool offline() const;
    /// Throws `UsageError` if there is no such port.
    PortId port_id(std::string_view name) const;
};

/// One `key = value`, from a file or a flag.
struct Setting {
    std::string key;
    std::string value;
    std::string_view file{};  ///< None for a flag.
    size_t line = 0;

    /// "wire.conf:3" or "--mtu", for messages.
    std::string origin() const;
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

/// Throws `UsageError` if a running instance cannot go from one configuration to the other.
/// Returns the keys that differ, but whose change has to wait for a restart.
std::vector<std::string_view> check_reload(const Config& running, const Config& next);

/// Reads the file, if one is named, lets `flags` win over it, and checks the whole. Throws
/// `UsageError`.
Config load_config(const std::optional<std::string>& file, const std::vector<Setting>& flags);

}  // namespace surplus
