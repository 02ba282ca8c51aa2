#pragma once

#include "nodes/common/output.hpp"
#include "nodes/endpoint/outgoing.hpp"
#include "nodes/endpoint/wrapping.hpp"
#include "os/random.hpp"
#include "protocol/kernels/joined_sums.hpp"
#include "protocol/udp_options/verify.hpp"

namespace surplus::nodes {

/// Does what `endpoint_out` has decided for a datagram: verifies it, adds its options, and splits
/// it if it is too large. It is sent unchanged if it is corrupt, or no buffers are free.
class Encapsulator {
public:
    Encapsulator(Context& context, Output& output) : context_(context), output_(output) {}

    /// `wrap_key` is 0 for no wrapping. Returns false if the datagram was sent unchanged.
    bool send(const Outgoing& outgoing, const SendParameters& parameters,
              peering::Key wrap_key) noexcept {
        const size_t mark = output_.mark();
        if (outgoing.ip_headers() + parameters.udp_size <= parameters.path_size
                ? send_whole(outgoing, parameters)
                : split(outgoing, parameters)) [[likely]] {
            context_.counters.add(counter::apc_added, parameters.added.has(AddedOptions::apc));
            if (wrap_key != 0) [[unlikely]] {
                wrap(context_, output_.since(mark), wrap_key);
            }
            return true;
        }
        pass(outgoing.frames);
        return false;
    }

    /// Sends the frames unchanged.
    void pass(Frames frames) noexcept {
        while (frames.count != 0) {
            output_.keep(frames.pop());
        }
    }

private:
    /// A piece that is being built.
    struct Part {
        Packet* packet;
        Bytes chunk;  ///< The piece's share of the datagram: user data, then any surplus area.
        u16 user_size;
        u16 user_sum;
    };

    /// The header fields that all pieces share, and that differ from the datagram's.
    struct PieceHeaders {
        Ipv4Header ip;
        u16 udp_checksum;
    };

    /// Writes the surplus area, if there is to be one. Returns false for a corrupt datagram.
    bool add_options(const Outgoing& outgoing, const SendParameters& parameters,
                     Sums user_data) noexcept {
        const Headers& headers = outgoing.headers;
        if (!ip_checksum_ok(outgoing.buffer, headers) ||
            !udp_checksum_ok(outgoing.buffer, headers, network_order(user_data.sum))) [[unlikely]] {
            context_.counters.add(counter::passed_corrupt);
            context_.note(*outgoing.frames.last, "left alone: a checksum is wrong");
            return false;
        }
        const MutableBytes udp = outgoing.udp(parameters.udp_size);
        // A receiver of options would drop an IPv6 datagram whose UDP checksum is zero.
        if (headers.family == Family::ipv6 && view<UdpHeader>(udp).checksum == 0) [[unlikely]] {
            edit<UdpHeader>(udp).checksum = udp_checksum(outgoing.buffer, headers, udp.data(),
                                                         outgoing.length(), user_data.sum);
        }
        if (!parameters.added.empty()) {
            parameters.added.write(udp, outgoing.length(), user_data.crc, parameters.token,
                                   outgoing.origin());
        }
        return true;
    }

    bool send_whole(const Outgoing& outgoing, const SendParameters& parameters) noexcept {
        outgoing.gather();
        if (!add_options(outgoing, parameters,
                         sums_of(outgoing.user_data(), parameters.added.has(AddedOptions::apc)))) {
            return false;
        }
        const size_t end = outgoing.headers.l4 + parameters.udp_size;
        Packet* packet = outgoing.frames.last;
        if (outgoing.was_fragmented()) {
            const Packets made = output_.create(1, *packet);
            if (made.empty()) {
                return false;
            }
            packet = made.front();
            put(packet->resize(end), outgoing.buffer.first(end));
            packet->headers.assign(outgoing.headers);
            consume(outgoing.frames);
        } else {
            output_.keep(*packet);
        }
        move_ip_end(packet->resize(end), packet->headers, end);
        return true;
    }

    // Each byte of user data is summed once and copied at most once, from the frame in which it
    // came straight into its piece. The options follow, since the APC and each OCS depend on those
    // sums.
    bool split(const Outgoing& outgoing, const SendParameters& parameters) noexcept {
        const Headers& headers = outgoing.headers;
        const Splitter splitter{Datagram{outgoing.udp(parameters.udp_size)}, next_id_++,
                                parameters.path_size - outgoing.ip_headers()};

        // A datagram in one frame becomes its own first piece: its headers move up to make room.
        Packet& own = *outgoing.frames.last;
        const size_t reused =
            !outgoing.was_fragmented() && own.data_off >= splitter.start(0) ? 1 : 0;
        const Packets made =
            output_.prepare(splitter.count() - reused, own, reused != 0 ? &own : nullptr);
        if (made.empty()) [[unlikely]] {
            return false;
        }
        JoinedSums user_data;
        for (size_t index = 0; index < splitter.count(); ++index) {
            Part& part = parts_[index];
            part.packet = index < reused ? &own : made[index - reused];
            const Sums sums =
                fill(part, outgoing, splitter, index, parameters.added.has(AddedOptions::apc));
            user_data.add(splitter.boundary(index), part.user_size, sums);
        }
        if (!add_options(outgoing, parameters, user_data.sums())) [[unlikely]] {
            Pool::free(made);
            return false;
        }
        output_.commit(made);

        // Go backwards, since the first piece may overwrite the frame that the others copy from.
        const PieceHeaders shared = headers_for_pieces(outgoing);
        for (size_t index = splitter.count(); index-- != 0;) {
            const Part& part = parts_[index];
            Packet& piece = *part.packet;
            if (index < reused) {
                own.data_off =
                    static_cast<u16>(own.data_off + sizeof(UdpHeader) - splitter.start(0));
                own.needs = made.front()->needs;
                own.ingress = no_port_id;
            }
            const MutableBytes frame =
                piece.resize(headers.l4 + splitter.start(index) + part.chunk.size());
            write_headers(piece, frame, outgoing, shared);
            splitter.write_options(index, frame.subspan(headers.l4),
                                   add_surplus(frame, part, outgoing, parameters.udp_size));
        }
        if (reused == 0) {
            consume(outgoing.frames);
        }
        context_.counters.add(counter::split);
        return true;
    }

    /// Puts a piece's user data in place, and returns its sums.
    static Sums fill(Part& part, const Outgoing& outgoing, const Splitter& splitter, size_t index,
                     bool with_crc) noexcept {
        const size_t offset = sizeof(UdpHeader) + splitter.boundary(index);
        const Bytes chunk = part.chunk = splitter.chunk(index);
        Bytes user = chunk.first(
            std::min(chunk.size(), outgoing.length() - std::min(outgoing.length(), offset)));
        if (part.packet != outgoing.frames.last) {
            const MutableBytes to = part.packet->buffer().subspan(
                outgoing.headers.l4 + splitter.start(index), user.size());
            if (outgoing.was_fragmented()) {
                outgoing.fragments->payload.read(offset, to);
                user = to;
            } else {
                put(to, user);
            }
        }
        const Sums sums = sums_of(user, with_crc);
        part.user_size = static_cast<u16>(user.size());
        part.user_sum = sums.sum;
        return sums;
    }

    /// Appends the piece's share of the surplus area. Returns the checksum sum of all its data.
    static u16 add_surplus(MutableBytes frame, const Part& part, const Outgoing& outgoing,
                           size_t udp_size) noexcept {
        const size_t whole_size = udp_size - outgoing.length();
        const Bytes share = part.chunk.subspan(part.user_size);
        if (share.empty()) {
            return part.user_sum;
        }
        std::memmove(frame.last(share.size()).data(), share.data(), share.size());
        // A whole surplus area need not be summed, since its OCS gives it a known sum.
        const size_t pad = outgoing.length() % 2;
        return fold(u32{part.user_sum} +
                    (share.size() == whole_size
                         ? sum_at(part.user_size + pad, sum_of_surplus(whole_size))
                         : sum_at(part.user_size, sum(share))));
    }

    PieceHeaders headers_for_pieces(const Outgoing& outgoing) const noexcept {
        const Headers& headers = outgoing.headers;
        PieceHeaders shared{view<Ipv4Header>(outgoing.buffer, headers.l3),
                            udp_checksum(outgoing.buffer, headers, &outgoing.buffer[headers.l4],
                                         sizeof(UdpHeader), 0)};
        if (headers.family == Family::ipv4) {
            change_field(shared.ip, &Ipv4Header::fragment, Ipv4Header::dont_fragment);
            // The pieces carry the sender's IP ID to the far end. Zero is replaced, since in a
            // short ICMP quote it would look like a probe's.
            if (shared.ip.id == 0) {
                change_field(shared.ip, &Ipv4Header::id,
                             static_cast<u16>(next_id_ % UINT16_MAX + 1));
            }
        }
        return shared;
    }

    static void write_headers(Packet& piece, MutableBytes frame, const Outgoing& outgoing,
                              const PieceHeaders& shared) noexcept {
        Headers headers = outgoing.headers;
        std::memmove(frame.data(), outgoing.buffer.data(), headers.l4 + sizeof(UdpHeader));
        if (headers.family == Family::ipv4) {
            auto& ip = edit<Ipv4Header>(frame, headers.l3);
            std::tie(ip.total_length, ip.id, ip.fragment, ip.checksum) = std::tie(
                shared.ip.total_length, shared.ip.id, shared.ip.fragment, shared.ip.checksum);
        }
        move_ip_end(frame, headers, frame.size());
        edit<UdpHeader>(frame, headers.l4).length = sizeof(UdpHeader);
        edit<UdpHeader>(frame, headers.l4).checksum = shared.udp_checksum;
        piece.headers.assign(headers);
    }

    void consume(Frames frames) noexcept {
        for (std::array<Packet*, 16> some; frames.count != 0;) {
            const Packets taken = Packets{some}.first(std::min(frames.count, some.size()));
            std::ranges::generate(taken, [&] { return &frames.pop(); });
            context_.consume(taken);
        }
    }

    Context& context_;
    Output& output_;
    u32 next_id_ = random_value<u32>();
    std::array<Part, max_pieces> parts_{};
};

}  // namespace surplus::nodes
