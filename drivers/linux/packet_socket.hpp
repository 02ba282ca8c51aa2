// An interface through packet sockets, for any MTU and any driver.
//
// DPDK's `net_af_packet` is not transparent: it reassembles IP fragments, changes the type of VLAN
// tags, truncates large frames, and counts none of it.
#pragma once

#include <sys/socket.h>

#include "drivers/linux/interface.hpp"
#include "drivers/linux/offload_header.hpp"
#include "drivers/port.hpp"
#include "protocol/ip/offload.hpp"
#include "util/zeroed_array.hpp"

namespace surplus {

/// Makes the interface promiscuous for as long as the socket lives. It receives nothing yet.
Fd open_promiscuous_socket(const Interface& interface);

class PacketReceiver : Pinned {
public:
    /// It receives nothing until `listen`.
    explicit PacketReceiver(const Interface& interface);

    void listen();
    /// What has arrived can still be received.
    void stop_listening() noexcept;
    int fd() const noexcept { return fd_.get(); }

    size_t receive(Packets room, Context& context) noexcept;
    void add_losses(Port::Losses& losses);

private:
    static constexpr size_t batch = 32;

    struct Message {
        OffloadHeader offload;
        std::array<iovec, 2> parts;
        alignas(cmsghdr) std::array<u8, 64> control;
        std::array<u8, sizeof(VlanTag) + max_link_header + sizeof(Ipv6Header) + max_length> bytes;
    };

    void fetch() noexcept;
    MutableBytes open_next(Context& context) noexcept;

    int index_;
    Fd fd_;
    ZeroedArray<Message> messages_{batch};
    std::array<mmsghdr, batch> headers_{};
    size_t fetched_ = 0;
    size_t next_ = 0;
    std::optional<Segmenter> segmenter_;
    Relaxed<u64> errors_;
    u64 missed_ = 0;
};

class PacketSender {
public:
    explicit PacketSender(const Interface& interface);

    /// `may_retag` says that a filter at the egress acts on `service_tag_mark`.
    Port::Sent send(Packets packets, bool may_retag) noexcept;

private:
    bool send_retagged(MutableBytes frame) noexcept;

    Fd fd_;
};

}  // namespace surplus
