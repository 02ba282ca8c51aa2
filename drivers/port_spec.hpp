#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "pipeline/packet.hpp"

namespace surplus {

class Port;

/// A port as the user describes it.
struct PortSpec {
    /// `stack` is the host's own, above the interfaces of the port before it.
    enum class Kind : u8 { capture, ethdev, interface, stack };
    enum class Driver : u8 { automatic, xdp, packet };

    std::string name{};
    Kind kind = Kind::capture;
    std::string device{};  ///< DPDK's device arguments, or the interface's name.
    std::vector<std::string> more_interfaces{};  ///< A host's, after the first.
    std::string input{};                         ///< Capture files.
    std::string output{};
    std::optional<u16> mtu{};
    Driver driver = Driver::automatic;
    std::string bypass_to{};  ///< The interface that gets the frames while no process runs.
    std::optional<Mac> mac{};
    bool is_diverted = false;  ///< It and its partner leave to the kernel what no node acts on.
    bool is_forced = false;    ///< It takes its interface even if that cuts the machine off.
    bool is_in_wire = true;    ///< It must then receive the frames for all stations.
    /// No port beside it may attach buffers of its own. `open_ports` sets it.
    bool has_plain_buffers = false;

    /// Reads what follows `NAME=` for the port that is `index`th. Throws `UsageError`.
    static PortSpec parse(std::string port_name, std::string_view text, size_t index);

    /// `device` without its arguments.
    std::string device_name() const { return device.substr(0, device.find(',')); }
    bool is_pci() const;
    /// The value of one of DPDK's device arguments.
    std::optional<std::string> argument(std::string_view key) const;
    /// The files that the port reads and writes, whichever driver does it.
    std::vector<std::string> inputs() const { return values(input, "rx_pcap="); }
    std::vector<std::string> outputs() const { return values(output, "tx_pcap="); }

    /// Does what can be done before DPDK runs, so that most mistakes show at once. It is not for a
    /// diverted port.
    std::unique_ptr<Port> open() const;

private:
    std::vector<std::string> values(const std::string& own, std::string_view dpdk_key) const;
};

/// Opens them all, the diverted ones in pairs.
IdVector<PortId, std::unique_ptr<Port>> open_ports(const IdVector<PortId, PortSpec>& specs);

}  // namespace surplus
