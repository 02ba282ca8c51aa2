#pragma once

#include <exception>

#include "drivers/capture/capture_reader.hpp"
#include "drivers/capture/capture_writer.hpp"
#include "drivers/port.hpp"

namespace surplus {

/// A port that receives from one capture file and sends to another; either may be missing. Unlike
/// DPDK's `net_pcap` it reads whatever `inspect` does, knows where its input ends, and reports a
/// full disk.
class CapturePort final : public Port {
public:
    /// Opens the input. The output is left alone until `start`.
    CapturePort(std::string port_name, u16 port_mtu, const std::string& input, std::string output);

    void start(Pool& pool, unsigned workers) override;
    void stop() override;
    size_t receive(u16 queue, Packets room, Context& context) noexcept override;
    Sent send(u16 queue, Packets packets, Context& context) noexcept override;
    std::string driver() const override { return "capture files"; }

private:
    void read_ahead();

    std::string output_;
    std::optional<CaptureReader> reader_;
    std::optional<CapturedFrame> next_;
    std::exception_ptr read_error_;
    std::optional<CaptureWriter> writer_;
};

}  // namespace surplus
