// Any sequence of FRAG pieces and IP fragments. Each byte follows from its datagram and its offset,
// so whatever is reassembled can be checked.
#include <fuzzer/FuzzedDataProvider.h>

#include "protocol/ip/builder.hpp"
#include "protocol/reassembly/receiver.hpp"
#include "protocol/udp_options/option_writer.hpp"
#include "protocol/udp_options/verify.hpp"
#include "tests/fuzz/target.hpp"

namespace surplus {
namespace {

struct Part {
    u8 id;
    size_t offset;
    size_t size;
    bool last;

    u8 byte_at(size_t place) const { return static_cast<u8>(place * 7 + place / 256 + id); }

    void fill(MutableBytes data) const {
        for (size_t i = 0; i < data.size(); ++i) {
            data[i] = byte_at(offset + i);
        }
    }
};

std::vector<u8> as_piece(const Part& part) {
    constexpr size_t empty = sizeof(UdpHeader);
    OptionList list{.frag = Frag{}};
    list.frag->id = part.id;
    list.frag->offset = static_cast<u16>(part.offset);
    list.frag->terminal = part.last;
    list.frag->rdos = static_cast<u16>(part.offset + part.size);
    list.frag->start = static_cast<u16>(size_with_options(empty, list));
    std::vector<u8> frame(sizeof(Ipv4Header) + list.frag->start + part.size);
    const Headers headers = write_ip_header(frame, 0, {});
    part.fill(write_options(headers.payload(MutableBytes{frame}), empty, list));
    write_ocs(headers.payload(MutableBytes{frame}), empty);
    seal_udp(frame, headers, empty);
    return frame;
}

std::vector<u8> as_ip_fragment(const Part& part) {
    std::vector<u8> frame(sizeof(Ipv4Header) + part.size);
    part.fill(write_ip_header(frame, 0, {}).payload(MutableBytes{frame}));
    auto& ip = edit<Ipv4Header>(frame);
    ip.id = part.id;
    ip.fragment = static_cast<u16>(part.offset / 8 | (part.last ? 0 : Ipv4Header::more_fragments));
    write_ipv4_checksum(frame, 0);
    return frame;
}

/// As an endpoint takes a piece. Returns the user data that it completes.
Bytes lend(FragReassembly& pieces, std::vector<u8>& frame, TimePoint now) {
    const Headers headers = walk_ip(frame);
    frame.resize(frame.size() + 64);
    Reading reading = verify(frame, headers);
    const Reassembled* whole = reading.findings.has(Finding::frag)
                                   ? pieces.add(frame, headers, reading, now,
                                                {.loan = Loan::until_end_of_loans,
                                                 .room = MutableBytes{frame}.subspan(headers.l4)})
                                   : nullptr;
    return whole != nullptr ? Datagram{whole->bytes}.user_data() : Bytes{};
}

}  // namespace

void fuzz(Bytes input) {
    constexpr size_t memory = ReassemblyLimits::least_memory;
    static Receiver receiver{{{memory, memory}}, [](Layer, Loss) {}};
    FuzzedDataProvider choose{input.data(), input.size()};
    std::vector<std::vector<u8>> burst;
    std::array<size_t, 4> ends{8, 8, 8, 8};
    for (TimePoint now{}; choose.remaining_bytes() != 0;) {
        const auto flags = choose.ConsumeIntegral<u8>();
        const u8 id = flags & 3;
        const Part part{id, (flags & 4) != 0 ? choose.ConsumeIntegral<u16>() : ends[id],
                        choose.ConsumeIntegralInRange<size_t>(0, (flags & 8) != 0 ? 9000 : 32),
                        (flags & 16) != 0};
        ends[id] = (part.offset + part.size) % 65536;
        now += std::chrono::milliseconds{(flags & 32) != 0 ? 700 : 0};
        const bool is_piece = (flags & 64) == 0;
        std::vector<u8>& frame =
            burst.emplace_back(is_piece ? as_piece(part) : as_ip_fragment(part));
        const Bytes user_data =
            is_piece && (flags & 128) != 0
                ? lend(receiver.pieces(), frame, now)
                : receiver.receive(frame, walk_ip(frame), now).value_or(Reception{}).user_data;
        // An offset of 0 stands for 8, which shifts the pattern.
        for (size_t i = 0; is_piece && part.offset != 0 && i < user_data.size(); ++i) {
            require(user_data[i] == part.byte_at(sizeof(UdpHeader) + i));
        }
        if ((flags & 128) == 0 || choose.remaining_bytes() == 0) {
            receiver.pieces().end_loans();
            burst.clear();
        }
    }
    receiver.expire(never);
    require(receiver.pieces().size() == 0);
}

}  // namespace surplus
