#pragma once

#include <memory>
#include <string>
#include <vector>

#include "pipeline/node.hpp"

namespace surplus {

/// Where frames enter and leave. A queue belongs to one worker; the rest is the control core's.
class Port : Pinned {
public:
    static constexpr u16 default_mtu = 1500;

    /// What the device or the kernel lost before a frame could be received.
    struct Losses {
        u64 missed = 0;
        u64 errors = 0;
    };

    explicit Port(std::string name, u16 mtu) : name_(std::move(name)), mtu_(mtu) {}
    virtual ~Port() = default;

    /// Opens the queues, once DPDK runs.
    virtual void start(Pool& pool, unsigned workers) = 0;

    /// Gives back every buffer, once the workers have stopped. Throws if the port had failed.
    virtual void stop() = 0;

    /// Fills the front of `room`, and returns how much of it.
    virtual size_t receive(u16 queue, Packets room, Context& context) noexcept = 0;

    /// Takes over the front of `packets`, and returns how many. The rest found no room.
    virtual size_t send(u16 queue, Packets packets, Context& context) noexcept = 0;

    /// The driver in use, in words.
    virtual std::string driver() const = 0;
    virtual bool link_up() const { return true; }
    virtual Losses losses() { return {}; }
    /// Whether nothing more will ever be received. What came before has been sent on.
    virtual bool exhausted() const noexcept { return false; }
    /// Whether `stop` has an error to report, which should end the run.
    virtual bool failed() const noexcept { return false; }

    const std::string& name() const noexcept { return name_; }
    u16 mtu() const noexcept { return mtu_; }

private:
    std::string name_;
    Relaxed<u16> mtu_;
};

using Ports = std::vector<std::unique_ptr<Port>>;

}  // namespace surplus
