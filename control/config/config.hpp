// What `surplus run` is told to do.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "control/config/keys.hpp"
#include "control/feature.hpp"
#include "control/web/http_request.hpp"
#include "drivers/port_spec.hpp"
#include "os/ip_socket.hpp"
#include "os/log.hpp"
#include "pipeline/worker.hpp"

namespace surplus {

/// How packets are forwarded.
enum class Mode : u8 { wire, router, host };
inline constexpr std::array<std::string_view, 3> mode_names{"wire", "router", "host"};

/// The core's settings, whose keys are in config_keys.cpp, and the features with theirs.
struct Config {
    /// A key's values as they were written, so that a reload can see what has changed.
    struct Given {
        Key::Change change;
        std::vector<std::string> values;
    };

    Mode mode = Mode::wire;
    IdVector<PortId, PortSpec> ports;
    bool bypass = false;
    bool offload = false;
    bool clamps_mss = false;

    unsigned workers = 1;
    Idle idle = Idle::sleep;
    size_t burst = 64;
    u32 buffers = 0;  ///< 0 for as many as are needed.
    std::optional<std::string> control;
    bool serves_control = true;  ///< At the default path, if `control` names none.
    std::optional<SocketAddress> metrics;
    HttpAccess status_access;
    LogLevel log_level = LogLevel::info;
    std::vector<std::string> eal_arguments;

    Features features = make_features();

    bool from_file = false;
    std::map<std::string_view, Given> given;

    /// All of them, bound to this object.
    Keys keys();
    /// What the features need.
    Resources resources() const;

    /// Whether every port is a pair of capture files, so that the run has an end.
    bool offline() const;
    /// A host has two ports: its interfaces, and then this one for its own stack.
    std::optional<PortId> host_stack() const noexcept {
        return mode == Mode::host ? std::optional{PortId{1}} : std::nullopt;
    }
    /// Throws `UsageError` if there is no such port.
    PortId port_id(std::string_view name) const;
};

/// One `key = value`, from a file or a flag.
struct Setting {
    std::string key;
    std::string value;
    std::string_view file{};  ///< None for a flag.
    size_t line = 0;
    std::string_view operand{};  ///< The name of the operand that stands for it, if one does.

    /// "wire.conf:3" or "--mtu", for messages.
    std::string origin() const;
};

/// Throws `UsageError` if a running instance cannot go from one configuration to the other.
/// Returns the keys that differ, but whose change has to wait for a restart.
std::vector<std::string_view> check_reload(const Config& running, const Config& next);

/// Reads the file, if one is named, lets `flags` win over it, and checks the whole. Throws
/// `UsageError`.
Config load_config(const std::optional<std::string>& file, const std::vector<Setting>& flags);

}  // namespace surplus
