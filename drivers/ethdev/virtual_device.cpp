#include "drivers/ethdev/virtual_device.hpp"

#include <filesystem>

#include <fcntl.h>
#include <linux/capability.h>
#include <sys/un.h>

#include "drivers/pci/system.hpp"
#include "os/log.hpp"
#include "os/socket.hpp"
#include "protocol/ip/checksum.hpp"

namespace surplus {
namespace {

/// The file on which the port listens, if it does.
std::optional<std::string> socket_file(const PortSpec& spec) {
    if (spec.device.starts_with("net_vhost") && spec.argument("client") != "1") {
        return spec.argument("iface");
    }
    if (spec.device.starts_with("net_memif") && spec.argument("role") == "server" &&
        spec.argument("socket-abstract") == "no") {
        return spec.argument("socket").value_or("/run/memif.sock");
    }
    return std::nullopt;
}

/// The file to which the port connects, if it does.
std::optional<std::string> server_file(const PortSpec& spec) {
    if (spec.device.starts_with("net_vhost") && spec.argument("client") == "1") {
        return spec.argument("iface");
    }
    if (spec.device.starts_with("net_memif") && spec.argument("role") != "server" &&
        spec.argument("socket-abstract") == "no") {
        return spec.argument("socket").value_or("/run/memif.sock");
    }
    if (spec.device.starts_with("net_virtio_user") && spec.argument("server") != "1") {
        return spec.argument("path");
    }
    return std::nullopt;
}

/// Empty unless this process is forbidden to write to it. Root too is, without CAP_DAC_OVERRIDE.
std::string why_denied(const std::string& path) {
    if (faccessat(AT_FDCWD, path.c_str(), W_OK, AT_EACCESS) == 0) {
        return {};
    }
    const int error = errno;
    if (error == EROFS) {
        return fmt::format("{} is read-only for this process: put the socket under /run", path);
    }
    if (error != EACCES) {
        return {};
    }
    constexpr std::array homes{"/home", "/root", "/run/user"};
    const bool is_in_home = std::ranges::any_of(
        homes, [&](const std::string& home) { return (path + '/').starts_with(home + '/'); });
    return fmt::format(
        "this process may not write to {}: change its permissions, or under systemd add "
        "CapabilityBoundingSet=CAP_DAC_OVERRIDE{} with `systemctl edit surplus`",
        path, is_in_home ? " and ProtectHome=no" : "");
}

bool is_taken(const std::string& path) {
    std::error_code ignored;
    return std::filesystem::exists(path, ignored);
}

/// A socket of another type is refused for its type if anyone listens, so that server sees nothing.
bool is_stale(const std::string& path) {
    sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
    path.copy(address.sun_path, sizeof address.sun_path - 1);
    std::error_code ignored;
    return std::filesystem::is_socket(path, ignored) &&
           connect_to(open_socket(AF_UNIX, SOCK_DGRAM), address) != 0 && errno == ECONNREFUSED;
}

/// "memif" for net_memif_port0, and "virtio" for net_virtio_user0.
std::string driver_of(const PortSpec& spec) {
    std::string name = spec.device_name();
    name.erase(0, name.starts_with("net_") ? 4 : 0);
    name.resize(std::min(
        {name.size(), name.find_first_of("0123456789"), name.find("_port"), name.find("_user")}));
    return name;
}

}  // namespace

void clear_socket_path(const PortSpec& spec) {
    const std::optional<std::string> path = socket_file(spec);
    if (path && is_stale(*path)) {
        check(unlink(path->c_str()),
              fmt::format("port {}: cannot remove the stale socket {}", spec.name, *path));
        log("port {}: removed the stale socket {}", spec.name, *path);
    }
    // vhost would fail to bind it, and then remove it from under its owner.
    if (path && spec.device.starts_with("net_vhost") && is_taken(*path)) {
        throw std::runtime_error{
            fmt::format("port {}: {}", spec.name, why_virtual_device_failed(spec))};
    }
}

void remove_socket_file(const PortSpec& spec) {
    if (const std::optional<std::string> path = socket_file(spec)) {
        unlink(path->c_str());
    }
}

std::string why_virtual_device_failed(const PortSpec& spec) {
    const std::string driver = driver_of(spec);
    if (const std::string missing = missing_driver(driver); !missing.empty()) {
        return missing;
    }
    if (driver == "tap" && !has_capability(CAP_NET_ADMIN)) {
        return "a tap needs CAP_NET_ADMIN";
    }
    const std::optional<std::string> path = socket_file(spec);
    std::string denial = path ? why_denied(*path) : why_server_is_denied(spec);
    // memif insists on a directory that it may write to, even as a client.
    if (const auto file = driver == "memif" ? spec.argument("socket") : path;
        file && denial.empty()) {
        denial = why_denied(std::filesystem::path{*file}.parent_path());
    }
    if (!denial.empty()) {
        return denial;
    }
    if (path && is_taken(*path)) {
        return fmt::format("{} is taken: stop the server that has it, or choose another path",
                           *path);
    }
    return "check its arguments, and that this user may create it";
}

std::string why_server_is_denied(const PortSpec& spec) {
    const std::optional<std::string> path = server_file(spec);
    return path ? why_denied(*path) : "";
}

bool has_random_mac(std::string_view driver) noexcept {
    constexpr std::array drivers{"net_memif", "net_tap", "net_virtio_user", "net_null", "net_ring"};
    return std::ranges::count(drivers, driver) != 0;
}

Mac stable_mac(const PortSpec& spec) {
    // The device's own name has the port's place in it, which may change.
    const std::string seed =
        fmt::format("{} {} {}{}", machine_identity(), spec.name, driver_of(spec),
                    spec.device.substr(spec.device_name().size()));
    const Be32 hash = crc32c({reinterpret_cast<const u8*>(seed.data()), seed.size()});
    Mac mac{0x02, 0x53};
    put(MutableBytes{mac}.subspan(2), bytes_of(hash));
    return mac;
}

}  // namespace surplus
