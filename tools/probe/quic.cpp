#include <fmt/core.h>

#include "os/clock.hpp"
#include "os/random.hpp"
#include "tools/probe/method.hpp"
#include "tools/probe/quic_packets.hpp"

namespace surplus {
namespace {

ProbeMethod::Traits quic_traits(std::string_view name, std::string_view description,
                                Family family) {
    return {.name = name,
            .description = description,
            .needs = "it needs a QUIC server there, and a path that carries 1,200 bytes of data",
            .smallest_probe = static_cast<u16>(mds_overhead(family) + quic::smallest_datagram)};
}

class ByQuicVersion final : public UdpProbeMethod {
public:
    ByQuicVersion(const Peer& far_end, const HostRoute& way)
        : UdpProbeMethod(quic_traits("quic_version_negotiation", "QUIC Version Negotiation",
                                     far_end.address.family),
                         far_end, way) {}

    IpPacket make_probe(const dplpmtud::Probe& probe, bool with_surplus) override {
        std::vector<u8> data(data_size_of(probe));
        edit<LongHeader>(data) = {.version = unknown_version,
                                  .destination = {.token = probe.token},
                                  .source = {.token = probe.token}};
        return wrap(probe, data, with_surplus);
    }

    std::vector<Answer> receive() override {
        const std::optional<Message> message = receive_message();
        const std::optional<u32> token = message ? token_under(0, message->data) : std::nullopt;
        return token ? std::vector<Answer>{{*token}} : std::vector<Answer>{};
    }

    std::optional<u32> token_in(Bytes quoted) const override {
        return token_under(unknown_version, quoted.subspan(sizeof(UdpHeader)));
    }

private:
    /// RFC 9000 §15 reserves it to draw Version Negotiation.
    static constexpr u32 unknown_version = 0x1a2a3a4a;

    struct ConnectionId {
        u8 length = 8;
        Be32 token;
        Be32 filler = 0;
    };

    /// RFC 8999 §5.1
    struct LongHeader {
        u8 flags = 0xc0;
        Be32 version;
        ConnectionId destination;
        ConnectionId source;
    };

    static std::optional<u32> token_under(u32 version, Bytes packet) {
        if (packet.size() < sizeof(LongHeader)) {
            return std::nullopt;
        }
        const auto& header = view<LongHeader>(packet);
        const bool matches = (header.flags & 0x80) != 0 && header.version == version &&
                             header.destination.length == ConnectionId{.token = 0}.length;
        return matches ? std::optional<u32>{header.destination.token} : std::nullopt;
    }
};

/// A server keeps no state for a PING alone, so each probe also has the first bytes of a
/// ClientHello. The rest never comes. The server acknowledges the packets while it waits, and
/// spends nothing on TLS. Before the server times out, a new connection replaces this one.
class ByQuicInitial final : public UdpProbeMethod {
public:
    ByQuicInitial(const Peer& far_end, const HostRoute& way)
        : UdpProbeMethod(quic_traits("quic_initial", "QUIC Initial packets with PING and PADDING",
                                     far_end.address.family),
                         far_end, way) {}

    void connect() override {
        send_unchecked(wrap({}, seal_probe(0, quic::smallest_datagram), false));
    }
    bool is_connected() const override { return has_been_answered_; }
    void disconnect() override { close(); }

    IpPacket make_probe(const dplpmtud::Probe& probe, bool with_surplus) override {
        return wrap(probe, seal_probe(probe.token, data_size_of(probe)), with_surplus);
    }

    std::vector<Answer> receive() override {
        const std::optional<Message> message = receive_message();
        for (Connection& connection : connections_) {
            if (message && take(connection, message->data)) {
                return std::exchange(answers_, {});
            }
        }
        return {};
    }

    std::optional<u32> token_in(Bytes quoted) const override {
        for (const Connection& connection : connections_) {
            for (const Sent& sent : connection.sent) {
                const Bytes data = quoted.subspan(sizeof(UdpHeader));
                if (data.size() >= sent.start.size() &&
                    std::ranges::equal(sent.start, data.first(sent.start.size()))) {
                    return sent.token;
                }
            }
        }
        return std::nullopt;
    }

private:
    static constexpr Duration longest_connection = std::chrono::seconds{4};

    struct Sent {
        u32 token;
        quic::Buffer start;  ///< Its header and some ciphertext, to match ICMP quotes.
    };

    struct Connection {
        quic::Buffer keyed_by = random_id();
        quic::Initial header{.destination = keyed_by, .source = random_id()};
        std::vector<Sent> sent{};  ///< By packet number.
        TimePoint began = steady_now();
        bool has_heard = false;
        bool is_closed = false;
    };

    static quic::Buffer random_id() {
        const auto id = random_value<std::array<u8, 8>>();
        return {id.begin(), id.end()};
    }

    static quic::Buffer seal(Connection& connection, u32 token, quic::Buffer frames, size_t size) {
        quic::Initial packet = connection.header;
        packet.number = static_cast<u32>(connection.sent.size());
        packet.frames = std::move(frames);
        quic::Buffer bytes =
            quic::seal(packet, size, {connection.keyed_by, quic::Keys::Sender::client});
        constexpr std::ptrdiff_t longest_header_but_token = 64;
        connection.sent.push_back(
            {token,
             {bytes.begin(), bytes.begin() + std::ssize(packet.token) + longest_header_but_token}});
        return bytes;
    }

    quic::Buffer seal_probe(u32 token, size_t size) {
        if (connections_.empty() || connections_.back().is_closed ||
            steady_now() > connections_.back().began + longest_connection) {
            // The server may answer a new connection with a Retry, so a small probe goes first.
            const bool is_first = connections_.empty();
            close();
            connections_.emplace_back();
            if (!is_first) {
                connect();
            }
        }
        // PING; and CRYPTO at offset 0, with 6 bytes of a ClientHello that is to have 512.
        return seal(connections_.back(), token, {1, 6, 0, 6, 1, 0, 2, 0, 3, 3}, size);
    }

    void close() {
        if (!connections_.empty() && !std::exchange(connections_.back().is_closed, true)) {
            const quic::Buffer no_error{0x1c, 0, 0, 0};
            send_unchecked(
                wrap({}, seal(connections_.back(), 0, no_error, quic::smallest_datagram), false));
        }
    }

    /// Returns whether the datagram is of that connection.
    bool take(Connection& connection, Bytes datagram) {
        if (const auto retry = quic::read_retry(datagram, connection.keyed_by)) {
            if (!connection.has_heard && connection.header.token.empty()) {
                connection.keyed_by = connection.header.destination = retry->source;
                connection.header.token = retry->token;
                connect();
            }
            return true;
        }
        const auto packet = quic::open(datagram, {connection.keyed_by, quic::Keys::Sender::server});
        if (!packet) {
            return false;
        }
        if (!std::exchange(connection.has_heard, true)) {
            connection.header.destination = packet->source;  // RFC 9000 §7.2
        }
        const quic::Feedback feedback = quic::read_frames(packet->frames);
        for (const auto [first, last] : feedback.acknowledged) {
            for (u64 number = first; number <= last && number < connection.sent.size(); ++number) {
                answers_.push_back({connection.sent[number].token});
                has_been_answered_ = true;
            }
        }
        if (feedback.close_code && !has_been_answered_) {
            throw std::runtime_error{
                fmt::format("the QUIC server at {} refuses the connection, with error {:#x}",
                            to_string(peer.address), *feedback.close_code)};
        }
        connection.is_closed |= feedback.close_code.has_value();
        return true;
    }

    std::vector<Connection> connections_;
    std::vector<Answer> answers_;
    bool has_been_answered_ = false;
};

}  // namespace

std::unique_ptr<ProbeMethod> probe_by_quic_version(const Peer& peer, const HostRoute& route) {
    return std::make_unique<ByQuicVersion>(peer, route);
}

std::unique_ptr<ProbeMethod> probe_by_quic_initial(const Peer& peer, const HostRoute& route) {
    return std::make_unique<ByQuicInitial>(peer, route);
}

}  // namespace surplus
