#include "protocol/peering/greeting.hpp"

#include "protocol/udp_options/options.hpp"

namespace surplus::peering {
namespace {

/// The last byte is the version.
constexpr std::array<u8, 8> magic{'s', 'u', 'r', 'p', 'l', 'u', 's', 1};

struct GreetingFormat {
    struct Range {
        Be16 first;
        Be16 last;
    };

    std::array<u8, 8> magic;
    Be64 own_key;
    Be64 your_key;
    Be32 token;
    u8 type;
    u8 flags;
    Be16 mtu;
    Be16 host_mtu;
    Be16 rtt_ms;
    Be16 seen_port;
    format::Mrds mrds;
    u8 range_count;
    std::array<u8, 6> reserved;
    std::array<Range, PortSet::max_ranges> ranges;
};

static_assert(sizeof(GreetingFormat) == Greeting::size && Greeting::size % sizeof(Key) == 0);

}  // namespace

void PortSet::add(PortRange range) noexcept {
    std::array<PortRange, max_ranges + 1> sorted{};
    const auto end = std::ranges::merge(ranges(), std::array{range}, sorted.begin(), {},
                                        &PortRange::first, &PortRange::first)
                         .out;
    count_ = 0;
    for (const PortRange next : std::span{sorted.begin(), end}) {
        if (count_ == max_ranges || (count_ != 0 && next.first <= ranges_[count_ - 1].last + 1)) {
            ranges_[count_ - 1].last = std::max(ranges_[count_ - 1].last, next.last);
        } else {
            ranges_[count_++] = next;
        }
    }
}

bool PortSet::overlaps(const PortSet& other) const noexcept {
    const auto begins_in = [](const PortSet& one, const PortSet& within) {
        return std::ranges::any_of(one.ranges(),
                                   [&](PortRange each) { return within.contains(each.first); });
    };
    return begins_in(*this, other) || begins_in(other, *this);
}

bool PortSet::operator==(const PortSet& other) const noexcept {
    return std::ranges::equal(ranges(), other.ranges(), [](PortRange one, PortRange another) {
        return one.first == another.first && one.last == another.last;
    });
}

std::optional<Greeting> read_greeting(Bytes payload) noexcept {
    if (payload.size() < Greeting::size) {
        return std::nullopt;
    }
    const auto& fields = view<GreetingFormat>(payload);
    if (fields.magic != magic || fields.range_count > PortSet::max_ranges) {
        return std::nullopt;
    }
    Greeting greeting{.type = static_cast<Greeting::Type>(fields.type),
                      .flags = fields.flags,
                      .token = fields.token,
                      .own_key = fields.own_key,
                      .your_key = fields.your_key,
                      .mtu = fields.mtu,
                      .host_mtu = fields.host_mtu,
                      .rtt_ms = fields.rtt_ms,
                      .seen_port = fields.seen_port,
                      .mrds = {fields.mrds.size, fields.mrds.segments}};
    for (const auto& [first, last] : std::span{fields.ranges}.first(fields.range_count)) {
        if (first > last) {
            return std::nullopt;
        }
        greeting.ports.add({first, last});
    }
    return greeting;
}

std::array<u8, Greeting::size> payload_of(const Greeting& greeting) noexcept {
    GreetingFormat fields{.magic = magic,
                          .own_key = greeting.own_key,
                          .your_key = greeting.your_key,
                          .token = greeting.token,
                          .type = static_cast<u8>(greeting.type),
                          .flags = greeting.flags,
                          .mtu = greeting.mtu,
                          .host_mtu = greeting.host_mtu,
                          .rtt_ms = greeting.rtt_ms,
                          .seen_port = greeting.seen_port,
                          .mrds = {greeting.mrds.size, greeting.mrds.segments},
                          .range_count = static_cast<u8>(greeting.ports.ranges().size()),
                          .reserved = {},
                          .ranges = {}};
    std::ranges::transform(greeting.ports.ranges(), fields.ranges.begin(), [](PortRange range) {
        return GreetingFormat::Range{range.first, range.last};
    });
    return std::bit_cast<std::array<u8, Greeting::size>>(fields);
}

Headers write_greeting(MutableBytes frame, size_t l3, const Flow& flow,
                       const Greeting& greeting) noexcept {
    const Headers headers = write_ip_header(frame, l3, {flow});
    const MutableBytes payload = headers.payload(frame).subspan(sizeof(UdpHeader));
    const Be64 padding{greeting.your_key};
    for (MutableBytes rest = put(payload, payload_of(greeting)); !rest.empty();) {
        rest = put(rest, bytes_of(padding).first(std::min(rest.size(), sizeof(Key))));
    }
    write_udp_header(frame, headers, flow, sizeof(UdpHeader) + payload.size());
    return headers;
}

Key key_in_fragment(Bytes data, bool is_first) noexcept {
    if (is_first) {
        const auto greeting = read_greeting(data.subspan(std::min(data.size(), sizeof(UdpHeader))));
        return greeting ? greeting->your_key : 0;
    }
    const bool repeats =
        data.size() == sizeof(Key) ||
        (data.size() >= 2 * sizeof(Key) && view<Be64>(data) == view<Be64>(data, sizeof(Key)));
    return repeats ? Key{view<Be64>(data)} : 0;
}

}  // namespace surplus::peering
