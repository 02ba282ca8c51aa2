#pragma once

#include <memory>
#include <string>
#include <vector>

#include "drivers/counters.hpp"
#include "pipeline/node.hpp"
#include "pipeline/rcu.hpp"

namespace surplus {

class Diverter;

/// Where frames enter and leave. Receive queue `q` belongs to worker `q % workers`, and send queue
/// `q` to worker `q`. The rest is the control core's.
class Port : Pinned {
public:
    static constexpr u16 default_mtu = ethernet_mtu;

    struct Queues {
        u16 rx = 1;
        u16 tx = 1;
    };

    /// What the device or the kernel lost, out of the pipeline's sight.
    struct Losses {
        u64 rx_missed = 0;
        u64 rx_errors = 0;
        u64 rx_no_buffer = 0;
        u64 tx_errors = 0;
    };

    struct Volume {
        u64 packets = 0;
        u64 bytes = 0;
    };

    /// What the kernel has forwarded in the pipeline's place.
    struct Offloaded {
        Volume received;
        Volume sent;
    };

    /// What a port asks of the packet buffers. It is known before DPDK runs.
    struct BufferNeeds {
        u16 largest_mtu = 0;  ///< That the port may come to have, if that is more than at first.
        u32 kept = 0;         ///< By the port's queues, with `kept_for_each_worker` more.
        u32 kept_for_each_worker = 0;
        bool are_shared = false;  ///< A device or another process gets at them, not at copies.
        bool need_hugepages = false;
        int numa_node = -1;
    };

    /// What the nodes must know of a port. It is fixed once the port has started.
    struct Traits {
        u8 burst_multiple = 1;  ///< `receive` is to be given room for a multiple of this.
        bool can_wait = false;  ///< Frames that are not fetched wait, rather than get lost.
        /// Frames for other stations may arrive, which a router must ignore.
        bool shares_link = false;
        /// `hash.rss`, in a packet with RTE_MBUF_F_RX_RSS_HASH, is the Toeplitz hash of its two
        /// addresses alone under `rss_key_word`. That holds only for TCP and UDP right after the IP
        /// header, since a card may look into a tunnel or at IPv6's extension headers.
        bool hashes_like_steering = false;
        bool is_internal = false;  ///< The operator has not named it.
        /// For a port that receives only part of the traffic: what chooses that part.
        Diverter* diverter = nullptr;
    };

    /// The driver's own, by their names.
    using Statistics = std::vector<std::pair<std::string, u64>>;

    struct Sent {
        size_t count;
        bool refused = false;  ///< The next packet can never be sent. Otherwise there was no room.
    };

    explicit Port(std::string name, u16 mtu)
        : name_(std::move(name)), mtu_(std::min(mtu, Pool::max_mtu)) {}
    virtual ~Port() = default;

    const BufferNeeds& buffer_needs() const noexcept { return buffer_needs_; }
    virtual bool can_use_buffers_of(size_t /*size*/) const { return true; }

    /// Opens the queues, once DPDK runs.
    virtual void start(Pool& pool, unsigned workers) = 0;
    /// Follows changes of link and MTU. Throws if the port is gone for good.
    virtual void refresh() {}
    /// Runs a few times a second, for what no event tells of.
    virtual void watch(TimePoint /*now*/, Rcu& /*workers*/) {}
    /// Before the workers stop: lets the kernel forward the frames that arrive from now on. Returns
    /// whether it does.
    virtual bool hand_over() { return false; }
    /// Gives back every buffer, once the workers have stopped. Throws if the port had failed.
    virtual void stop() = 0;

    /// Fills the front of `room`, and returns how much of it.
    virtual size_t receive(u16 queue, Packets room, Context& context) noexcept = 0;
    /// Takes over the front of `packets`.
    virtual Sent send(u16 queue, Packets packets, Context& context) noexcept = 0;

    /// What becomes readable when the queue has frames; nothing if it must be polled.
    virtual std::vector<int> descriptors(u16 /*queue*/) const { return {}; }
    /// A bit for each lane of which a worker holds so many packets that their senders should wait.
    virtual void hold_back(unsigned /*worker*/, u8 /*lanes*/) noexcept {}

    /// The driver in use, in words.
    virtual std::string driver() const = 0;
    virtual bool link_up() const { return true; }
    /// The same with hardly any delay, at the cost of polling the device.
    virtual bool poll_link() const { return link_up(); }
    /// Its speed in Mbit/s, or 0 if that is unknown.
    virtual u32 link_megabits() const { return 0; }
    virtual Losses losses() { return {}; }
    virtual Statistics statistics() const { return {}; }
    virtual Offloaded offloaded() const { return {}; }

    const Traits& traits() const noexcept { return traits_; }
    /// Whether nothing more will ever be received.
    bool exhausted() const noexcept { return exhausted_; }
    /// Whether `stop` has an error to report, which should end the run.
    bool failed() const noexcept { return failed_; }

    const std::string& name() const noexcept { return name_; }
    u16 mtu() const noexcept { return mtu_; }
    /// That of one of its interfaces, if it has several.
    u16 mtu(const Subport& subport) const noexcept {
        return link_mtus_ == nullptr ? mtu() : link_mtus_[subport.link].operator u16();
    }
    /// These two are fixed once the port has started.
    Queues queues() const noexcept { return queues_; }
    const Mac& mac() const noexcept { return chosen_mac_ ? *chosen_mac_ : mac_; }
    /// The operator's address, in place of the device's.
    void choose_mac(const std::optional<Mac>& mac) noexcept { chosen_mac_ = mac; }

    std::vector<u16> receive_queues_of(unsigned worker, unsigned workers) const {
        std::vector<u16> own;
        for (unsigned queue = worker; queue < queues_.rx; queue += workers) {
            own.push_back(static_cast<u16>(queue));
        }
        return own;
    }

protected:
    void set_mtu(u16 mtu) noexcept { mtu_ = mtu; }
    void set_link_mtus(const Relaxed<u16>* by_link) noexcept { link_mtus_ = by_link; }
    void set_queues(Queues queues) noexcept { queues_ = queues; }
    void set_mac(const Mac& mac) noexcept { mac_ = mac; }

    BufferNeeds buffer_needs_;
    Traits traits_;
    std::atomic<bool> exhausted_ = false;
    std::atomic<bool> failed_ = false;

private:
    std::string name_;
    Relaxed<u16> mtu_;
    const Relaxed<u16>* link_mtus_ = nullptr;
    Queues queues_;
    Mac mac_{2, 0, 0, 0, 0, 2};
    std::optional<Mac> chosen_mac_;
};

using PortPair = std::array<std::unique_ptr<Port>, 2>;
using Ports = IdVector<PortId, std::unique_ptr<Port>>;

/// For drivers that copy: sizes `spare`, fresh from the pool, for a received frame. If the frame is
/// too long, drops it and returns null.
inline Packet* size_received(Packet& spare, size_t size, Context& context) noexcept {
    if (size > spare.capacity()) [[unlikely]] {
        context.counters.add(counter::rx_packets);
        spare.trace = 0;  // no trace has seen it
        context.drop(spare, counter::drop_rx_too_long);
        return nullptr;
    }
    spare.resize(size);
    return &spare;
}

}  // namespace surplus
