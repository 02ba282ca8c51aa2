#include "drivers/linux/packet_socket.hpp"

#include <fmt/core.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>

#include "drivers/linux/marks.h"
#include "os/socket.hpp"

namespace surplus {
namespace {

void bind_packets(const Fd& fd, int interface, u16 protocol) {
    sockaddr_ll address{};
    address.sll_family = AF_PACKET;
    address.sll_protocol = network_order(protocol);
    address.sll_ifindex = interface;
    check(bind_to(fd, address), "cannot bind a packet socket");
}

Fd open_packet_socket(const Interface& interface) {
    Fd fd{socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)};
    if (!fd && errno == EPERM) {
        throw std::runtime_error{
            fmt::format("no permission to open {}: run as root, or with CAP_NET_RAW, "
                        "CAP_NET_ADMIN, CAP_BPF and "
                        "CAP_IPC_LOCK",
                        interface.name())};
    }
    check(fd.get(), "cannot open a packet socket");
    enlarge_buffers(fd, 16 << 20);
    bind_packets(fd, interface.index(), 0);
    return fd;
}

/// The outer tag, which the kernel takes out of every frame.
std::optional<VlanTag> stripped_tag(msghdr& message) noexcept {
    const cmsghdr* control = CMSG_FIRSTHDR(&message);
    if (control == nullptr || control->cmsg_type != PACKET_AUXDATA) {
        return std::nullopt;
    }
    const auto about = load<tpacket_auxdata>(CMSG_DATA(control));
    if ((about.tp_status & TP_STATUS_VLAN_VALID) == 0) {
        return std::nullopt;
    }
    return VlanTag{about.tp_vlan_tpid, about.tp_vlan_tci};
}

}  // namespace

Fd open_promiscuous_socket(const Interface& interface) {
    Fd fd = open_packet_socket(interface);
    const packet_mreq promiscuous{interface.index(), PACKET_MR_PROMISC, 0, {}};
    check(set_option(fd, SOL_PACKET, PACKET_ADD_MEMBERSHIP, promiscuous),
          "cannot make the interface promiscuous");
    return fd;
}

PacketReceiver::PacketReceiver(const Interface& interface)
    : index_(interface.index()), fd_(open_promiscuous_socket(interface)) {
    for (const int option : {PACKET_VNET_HDR, PACKET_AUXDATA, PACKET_IGNORE_OUTGOING}) {
        check(set_option(fd_, SOL_PACKET, option, 1), "cannot configure a packet socket");
    }

    for (size_t i = 0; i < batch; ++i) {
        Message& message = messages_[i];
        message.parts = {
            {{&message.offload, sizeof message.offload},
             {&message.bytes[sizeof(VlanTag)], message.bytes.size() - sizeof(VlanTag)}}};
        headers_[i].msg_hdr.msg_iov = message.parts.data();
        headers_[i].msg_hdr.msg_iovlen = message.parts.size();
        headers_[i].msg_hdr.msg_control = message.control.data();
    }
}

void PacketReceiver::listen() {
    bind_packets(fd_, index_, ETH_P_ALL);
}

// Binding it anew would wait for the kernel's grace period, while frames are lost.
void PacketReceiver::stop_listening() noexcept {
    sock_filter refuse{BPF_RET | BPF_K, 0, 0, 0};
    set_option(fd_, SOL_SOCKET, SO_ATTACH_FILTER, sock_fprog{1, &refuse});
}

void PacketReceiver::fetch() noexcept {
    for (mmsghdr& header : headers_) {
        header.msg_hdr.msg_controllen = sizeof(Message::control);
    }
    const int got = recvmmsg(fd(), headers_.data(), batch, MSG_DONTWAIT, nullptr);
    if (got < 0 && errno == EINVAL) {
        errors_ += 1;  // a kind of segmentation that the kernel cannot describe to us
    }
    next_ = 0;
    fetched_ = static_cast<size_t>(std::max(got, 0));
}

/// Returns the next frame as it would have been on a cable. Returns nothing if it is lost, or if it
/// has gone to the segmenter.
MutableBytes PacketReceiver::open_next(Context& context) noexcept {
    mmsghdr& header = headers_[next_];
    Message& message = messages_[next_++];
    const OffloadHeader& offload = message.offload;
    const auto lose = [&](Counter reason) {
        context.counters.add(counter::rx_packets);
        context.counters.add(reason);
        return MutableBytes{};
    };
    if ((header.msg_hdr.msg_flags & MSG_TRUNC) != 0) {
        return lose(counter::drop_rx_too_long);
    }

    const std::optional<VlanTag> tag = stripped_tag(header.msg_hdr);
    const size_t added = tag ? sizeof(VlanTag) : 0;
    const MutableBytes frame = MutableBytes{message.bytes}.subspan(
        sizeof(VlanTag) - added, header.msg_len - sizeof offload + added);
    if (tag) {
        std::memmove(frame.data(), &frame[sizeof(VlanTag)], offsetof(EthernetHeader, type));
        edit<VlanTag>(frame, offsetof(EthernetHeader, type)) = *tag;
    }

    const size_t start =
        (offload.flags & OffloadHeader::checksum_is_open) != 0 ? offload.checksum_start + added : 0;
    if (offload.gso_type != 0) {
        segmenter_ = Segmenter::of(frame, start, offload.segment_size);
        context.counters.add(counter::segmented, segmenter_.has_value());
        return segmenter_ ? MutableBytes{} : lose(counter::drop_rx_unsegmented);
    }
    if (start != 0 && finish_checksum(frame, start, offload.checksum_offset)) {
        context.counters.add(counter::checksum_finished);
    }
    return frame;
}

size_t PacketReceiver::receive(Packets room, Context& context) noexcept {
    if (!segmenter_ && next_ == fetched_) {
        fetch();
    }
    size_t count = 0;
    while (count < room.size() && (segmenter_ || next_ < fetched_)) {
        Packet* spare = context.pool.allocate();
        if (spare == nullptr) {
            context.counters.add(counter::rx_no_buffer);
            break;
        }
        const MutableBytes frame = segmenter_ ? MutableBytes{} : open_next(context);
        if (!segmenter_ && frame.empty()) {
            Pool::free(spare);
            continue;
        }
        Packet* packet =
            size_received(*spare, segmenter_ ? segmenter_->next_size() : frame.size(), context);
        if (packet != nullptr) {
            segmenter_ ? segmenter_->write_next(packet->frame())
                       : void(put(packet->frame(), frame));
            room[count++] = packet;
        }
        if (segmenter_ && (packet == nullptr || segmenter_->done())) {
            segmenter_.reset();
        }
    }
    return count;
}

void PacketReceiver::add_losses(Port::Losses& losses) {
    missed_ += get_option<tpacket_stats>(fd(), SOL_PACKET, PACKET_STATISTICS).tp_drops;
    losses.rx_missed += missed_;
    losses.rx_errors += errors_;
}

PacketSender::PacketSender(const Interface& interface) : fd_(open_packet_socket(interface)) {}

/// Sets `errno` if it fails.
bool PacketSender::send_retagged(MutableBytes frame) noexcept {
    constexpr size_t type_at = offsetof(EthernetHeader, type);
    if (load<Be16>(&frame[type_at]) != ETH_P_8021AD) {
        return false;
    }
    Be16 type = ETH_P_8021Q;
    const MutableBytes rest = frame.subspan(type_at + sizeof type);
    std::array<iovec, 3> parts{
        {{frame.data(), type_at}, {&type, sizeof type}, {rest.data(), rest.size()}}};
    alignas(cmsghdr) std::array<u8, CMSG_SPACE(sizeof(u32))> control{};
    const msghdr message{nullptr, 0, parts.data(), parts.size(), control.data(), control.size(), 0};
    cmsghdr* option = CMSG_FIRSTHDR(&message);
    *option = {CMSG_LEN(sizeof(u32)), SOL_SOCKET, SO_MARK};
    const u32 mark = service_tag_mark;
    std::memcpy(CMSG_DATA(option), &mark, sizeof mark);
    return sendmsg(fd_.get(), &message, MSG_DONTWAIT) >= 0;
}

Port::Sent PacketSender::send(Packets packets, bool may_retag) noexcept {
    constexpr size_t batch = 64;
    std::array<iovec, batch> frames;
    std::array<mmsghdr, batch> messages;
    const size_t offered = std::min(packets.size(), batch);
    for (size_t i = 0; i < offered; ++i) {
        frames[i] = {packets[i]->frame().data(), packets[i]->frame().size()};
        messages[i] = {};
        messages[i].msg_hdr.msg_iov = &frames[i];
        messages[i].msg_hdr.msg_iovlen = 1;
    }
    int sent = sendmmsg(fd_.get(), messages.data(), static_cast<unsigned>(offered), MSG_DONTWAIT);
    if (sent < 0 && errno == EMSGSIZE && may_retag && send_retagged(packets[0]->frame())) {
        sent = 1;
    }
    if (sent < 0) {
        return {0, errno != EAGAIN};
    }
    Pool::free(packets.first(sent));
    return {static_cast<size_t>(sent)};
}

}  // namespace surplus
