#include "drivers/ethdev/virtual_device.hpp"

#include <filesystem>

#include <linux/capability.h>
#include <sys/un.h>

#include "drivers/pci/machine.hpp"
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
    if (const std::optional<std::string> path = socket_file(spec); path && is_taken(*path)) {
        return fmt::format("{} is taken: stop the server that has it, or choose another path",
                           *path);
    }
    return "check its arguments, and that this user may create it";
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
