// The state behind a `Socket`.
//
// It reads and writes whole IP packets on a raw socket, since the kernel's UDP neither sends nor
// shows a surplus area. An ordinary socket that receives nothing keeps the port. One epoll
// descriptor stands for the raw sockets and the DPLPMTUD timer, so a caller polls only that.
// socket.cpp has the peers and their timers; socket_send.cpp and socket_receive.cpp have the rest.
#pragma once

#include <deque>
#include <map>

#include <surplus/socket.hpp>

#include "library/raw_socket.hpp"
#include "protocol/dplpmtud/tokens.hpp"
#include "protocol/reassembly/receiver.hpp"
#include "protocol/udp_options/probing.hpp"

namespace surplus {

class Socket::Impl : Pinned {
public:
    explicit Impl(const SocketSettings& settings);

    std::error_code send(const Peer& to, Bytes data, const SendOptions& options);
    std::optional<Message> receive();
    Path path(const Peer& to);

    int fd() const noexcept { return poller_.get(); }
    u16 port() const noexcept { return reservation_.port(); }
    const Drops& drops() const noexcept { return drops_; }

private:
    /// For TIME, in microseconds. RFC 9868 §11.8: never zero.
    static u32 timestamp() noexcept;

    struct PeerState {
        HostRoute route;
        dplpmtud::Machine machine;
        Mrds mrds;
        TimePoint used{};
        TimePoint route_checked{};
        bool sent_to = false;
        bool probing = false;
        u32 time_to_echo = 0;
        Duration rtt{};
    };

    PeerState& peer_state(const Peer& peer);
    PeerState& use(const Peer& peer);
    Flow flow_to(const Peer& peer, const PeerState& known) const noexcept;
    bool has_received(const Peer& from, std::optional<u32> token) const;
    bool are_allowed(const Peer& to, const SendOptions& options) const;
    std::error_code send_packet(const Peer& to, const IpFields& ip_fields, Bytes udp,
                                size_t udp_length);
    std::error_code send_pieces(const Peer& to, const IpFields& ip_fields, Datagram datagram,
                                const SendOptions& options, size_t limit, Mrds mrds);
    void send_probe_packet(const Peer& to, const ProbePacket& probe_packet);

    std::optional<Message> accept(const RawSocket::Received& received);
    bool is_probe_or_answer(const Message& message) const;
    void learn_from(const Message& message, const Flow& flow);
    void take_errors();
    void run_timers();

    SocketSettings settings_;
    RawSocket udp_;
    PortReservation reservation_;
    std::optional<RawSocket> icmp_;
    Fd timer_;
    Fd poller_;
    Drops drops_;
    Receiver receiver_;
    AnswerLimiter answers_;
    TokenBucket new_peers_;
    std::map<Peer, PeerState> peers_;
    std::deque<std::pair<u32, Peer>> requests_;  // the latest REQs that were delivered
    dplpmtud::Tokens tokens_;
    TimePoint next_timer_ = never;
    u32 next_id_;
};

}  // namespace surplus
