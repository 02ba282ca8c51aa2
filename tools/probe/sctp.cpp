#include <filesystem>

#include <fmt/core.h>
#include <linux/filter.h>

#include "os/ip_socket.hpp"
#include "os/random.hpp"
#include "tools/probe/method.hpp"
#include "tools/probe/sctp_association.hpp"

namespace surplus {
namespace {

using SctpState = sctp::Association::State;

/// Holds an SCTP port, if Linux has its own SCTP loaded. That would otherwise abort the association
/// as soon as it saw the peer's first answer.
class SctpPort {
public:
    SctpPort(const Address& local, u32 scope) {
        if (!std::filesystem::exists("/proc/net/sctp")) {
            return;
        }
        fd_ = open_socket(domain_of(local.family), SOCK_STREAM, IPPROTO_SCTP);
        sock_filter nothing BPF_STMT(BPF_RET, 0);
        check(set_option(fd_, SOL_SOCKET, SO_ATTACH_FILTER, sock_fprog{1, &nothing}),
              "cannot attach a socket filter");
        check(bind_to(fd_, SocketAddress{local, 0, scope}), "cannot reserve an SCTP port");
        check(listen(fd_.get(), 1), "cannot reserve an SCTP port");
        number_ = SocketAddress::of(fd_).port();
    }

    u16 number() const noexcept { return number_; }

private:
    Fd fd_;
    u16 number_ = 0xc000 | random_value<u16>();
};

/// What SCTP over UDP and over IP share. `Base` is the kind of method that carries the packets.
template <class Base>
class BySctp : public Base {
public:
    using IpPacket = ProbeMethod::IpPacket;

    BySctp(const ProbeMethod::Traits& own, const Peer& far_end, u16 sctp_port, const HostRoute& way)
        : Base(own, far_end, way),
          port_(way.source, far_end.scope),
          peer_port_(sctp_port),
          association_(port_.number(), sctp_port, random_value<u32>() | 1) {}

    void connect() override { send_sctp(association_.pending()); }
    bool is_connected() const override { return association_.state() == SctpState::established; }

    void disconnect() override {
        // The first call sends SHUTDOWN, and the second sends it again. Then the peer gets an
        // ABORT.
        send_sctp(++goodbyes_ == 2 ? association_.pending() : association_.shut_down());
    }
    bool is_disconnected() const override { return association_.state() == SctpState::closed; }

    IpPacket make_probe(const dplpmtud::Probe& probe, bool with_surplus) override {
        const size_t headers = this->ip_fields_for(probe).header_size() + encapsulation();
        return carry(probe, association_.probe(probe.token, probe.size - headers), with_surplus);
    }

    bool is_authentic(Bytes quoted) const override {
        return association_.has_sent(quoted.subspan(encapsulation()));
    }
    std::optional<u32> token_in(Bytes quoted) const override {
        return is_authentic(quoted) ? sctp::Association::token_in(quoted.subspan(encapsulation()))
                                    : std::nullopt;
    }

protected:
    virtual IpPacket carry(const dplpmtud::Probe& probe, Bytes packet, bool with_surplus) const = 0;

    std::vector<ProbeMethod::Answer> take(Bytes packet) {
        const bool was_connected = is_connected();
        const auto [tokens, reply] = association_.receive(packet);
        send_sctp(reply);
        if (is_disconnected() && goodbyes_ == 0) {
            const std::string host = to_string(this->peer.address);
            throw std::runtime_error{
                was_connected ? fmt::format("{} has ended the SCTP association", host)
                              : fmt::format("SCTP port {} of {} is closed", peer_port_, host)};
        }
        std::vector<ProbeMethod::Answer> answers(tokens.size());
        std::ranges::transform(tokens, answers.begin(),
                               [](u32 token) { return ProbeMethod::Answer{token}; });
        return answers;
    }

private:
    size_t encapsulation() const noexcept {
        return this->traits.protocol == ip_protocol::udp ? sizeof(UdpHeader) : 0;
    }

    void send_sctp(Bytes packet) const {
        if (!packet.empty()) {
            this->send_unchecked(carry({}, packet, false));
        }
    }

    SctpPort port_;
    u16 peer_port_;
    sctp::Association association_;
    unsigned goodbyes_ = 0;
};

class BySctpOverUdp final : public BySctp<UdpProbeMethod> {
public:
    BySctpOverUdp(const Peer& far_end, const HostRoute& way)
        : BySctp({.name = "sctp_over_udp",
                  .description = "SCTP HEARTBEAT and PAD chunks, over UDP",
                  .needs = "it needs an SCTP server there that takes UDP on port 9899; --via "
                           "sctp-native is for others",
                  .size_step = 4},
                 {far_end.address, tunnel_port, far_end.scope}, far_end.port, way) {}

    std::vector<Answer> receive() override {
        const std::optional<Message> message = receive_message();
        return message ? take(message->data) : std::vector<Answer>{};
    }

private:
    static constexpr u16 tunnel_port = 9899;  // RFC 6951 §5.1

    IpPacket carry(const dplpmtud::Probe& probe, Bytes packet, bool with_surplus) const override {
        return wrap(probe, packet, with_surplus);
    }
};

class BySctpOverIp final : public BySctp<ProbeMethod> {
public:
    BySctpOverIp(const Peer& far_end, const HostRoute& way)
        : BySctp({.name = "sctp",
                  .description = "SCTP HEARTBEAT and PAD chunks",
                  .needs = "it needs an SCTP server there, and a path that passes SCTP",
                  .protocol = IPPROTO_SCTP,
                  .surplus = Surplus::impossible,
                  .size_step = 4},
                 far_end, far_end.port, way) {}

    std::vector<Answer> receive() override {
        const auto received = raw_socket().receive();
        const bool is_peers =
            received && received->headers.form == Form::whole &&
            addresses_of(received->packet, received->headers).source_address() == peer.address;
        return is_peers ? take(received->headers.payload(received->packet)) : std::vector<Answer>{};
    }

    bool is_ours(Bytes quoted) const override { return is_authentic(quoted); }

private:
    IpPacket carry(const dplpmtud::Probe& probe, Bytes packet,
                   bool /*with_surplus*/) const override {
        const IpFields ip_fields = ip_fields_for(probe);
        IpPacket whole(ip_fields.header_size() + packet.size());
        put(write_ip_header(whole, 0, ip_fields).payload(MutableBytes{whole}), packet);
        return whole;
    }
};

}  // namespace

std::unique_ptr<ProbeMethod> probe_by_sctp_over_udp(const Peer& peer, const HostRoute& route) {
    return std::make_unique<BySctpOverUdp>(peer, route);
}

std::unique_ptr<ProbeMethod> probe_by_sctp(const Peer& peer, const HostRoute& route) {
    return std::make_unique<BySctpOverIp>(peer, route);
}

}  // namespace surplus
