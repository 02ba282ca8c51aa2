#include "tools/probe/sctp_association.hpp"

#include <algorithm>
#include <utility>

#include <surplus/checksum.hpp>

namespace surplus::sctp {
namespace {

namespace chunk {
constexpr u8 data = 0;
constexpr u8 init = 1;
constexpr u8 init_ack = 2;
constexpr u8 sack = 3;
constexpr u8 heartbeat = 4;
constexpr u8 heartbeat_ack = 5;
constexpr u8 abort = 6;
constexpr u8 shutdown = 7;
constexpr u8 shutdown_ack = 8;
constexpr u8 cookie_echo = 10;
constexpr u8 cookie_ack = 11;
constexpr u8 shutdown_complete = 14;
constexpr u8 pad = 0x84;  // RFC 4820
}  // namespace chunk

struct CommonHeader {
    Be16 source_port;
    Be16 destination_port;
    Be32 tag;
    Be32 checksum;
};

/// The header of a chunk or a parameter. A chunk's type is only the first byte.
struct ItemHeader {
    Be16 type;
    Be16 length;
};

struct Init {
    Be32 tag;
    Be32 window;
    Be16 outbound_streams;
    Be16 inbound_streams;
    Be32 first_tsn;
};

struct HeartbeatInfo {
    ItemHeader header{1, sizeof(HeartbeatInfo)};
    Be32 token;
};

constexpr u32 receive_window = 65535;

constexpr size_t aligned(size_t size) noexcept {
    return (size + 3) & ~size_t{3};
}

/// Calls `visit(type, value)` for each chunk or parameter, until one is malformed.
template <class Visit>
void each_item(Bytes list, Visit visit) {
    while (list.size() >= sizeof(ItemHeader)) {
        const auto& header = view<ItemHeader>(list);
        if (header.length < sizeof header || header.length > list.size()) {
            return;
        }
        visit(u16{header.type}, list.first(header.length).subspan(sizeof header));
        list = list.subspan(std::min(aligned(header.length), list.size()));
    }
}

/// RFC 9260 appendix A: the checksum is the only little-endian field.
u32 checksum_of(Buffer packet) {
    edit<CommonHeader>(packet).checksum = 0;
    return __builtin_bswap32(crc32c(packet));
}

}  // namespace

Buffer Association::packet(u8 type, Bytes value, size_t padded_to) const {
    const size_t length = sizeof(ItemHeader) + value.size();
    const size_t size = sizeof(CommonHeader) + aligned(length);
    Buffer bytes(std::max(size, padded_to));
    const MutableBytes rest =
        put(bytes, bytes_of(CommonHeader{own_port_, peer_port_, peer_tag_, 0}));
    put(put(rest, bytes_of(ItemHeader{static_cast<u16>(type << 8), static_cast<u16>(length)})),
        value);
    if (padded_to > size) {
        edit<ItemHeader>(bytes, size) = {chunk::pad << 8, static_cast<u16>(padded_to - size)};
    }
    edit<CommonHeader>(bytes).checksum = checksum_of(bytes);
    return bytes;
}

Buffer Association::pending() const {
    switch (state_) {
    case State::cookie_wait:
        return packet(chunk::init, bytes_of(Init{own_tag_, receive_window, 1, 1, own_tag_}));
    case State::cookie_echoed: return packet(chunk::cookie_echo, cookie_);
    case State::shutdown_sent: return packet(chunk::shutdown, bytes_of(Be32{received_tsn_}));
    default: return {};
    }
}

Buffer Association::probe(u32 token, size_t size) const {
    return packet(chunk::heartbeat, bytes_of(HeartbeatInfo{.token = token}), size);
}

Buffer Association::shut_down() {
    const State before =
        std::exchange(state_, state_ == State::established ? State::shutdown_sent : State::closed);
    return before == State::cookie_echoed || before == State::shutdown_sent ? packet(chunk::abort)
                                                                            : pending();
}

Association::Reaction Association::receive(Bytes bytes) {
    Reaction reaction;
    if (bytes.size() < sizeof(CommonHeader) + sizeof(ItemHeader)) {
        return reaction;
    }
    const auto& header = view<CommonHeader>(bytes);
    // §8.5.1: a peer that has lost the association reflects the tag that it was sent, and says so.
    const Bytes chunks = bytes.subspan(sizeof header);
    const bool is_reflected = chunks[0] == chunk::abort && (chunks[1] & 1) != 0;
    // On a virtual link, Linux leaves the checksum to an offload that never comes.
    if (header.source_port == peer_port_ && header.destination_port == own_port_ &&
        header.tag == (is_reflected ? peer_tag_ : own_tag_) && header.tag != 0 &&
        (header.checksum == 0 || header.checksum == checksum_of({bytes.begin(), bytes.end()}))) {
        each_item(chunks, [&](u16 type, Bytes value) {
            take_chunk(static_cast<u8>(type >> 8), value, reaction);
        });
    }
    return reaction;
}

void Association::take_chunk(u8 type, Bytes value, Reaction& reaction) {
    const bool is_open = state_ == State::established || state_ == State::shutdown_sent;
    if (type == chunk::abort) {
        state_ = State::closed;
    } else if (type == chunk::init_ack && state_ == State::cookie_wait) {
        take_init_ack(value);
        reaction.reply = state_ == State::cookie_echoed ? pending() : Buffer{};
    } else if (type == chunk::cookie_ack && state_ == State::cookie_echoed) {
        state_ = State::established;
    } else if (type == chunk::heartbeat_ack && value.size() == sizeof(HeartbeatInfo)) {
        reaction.tokens.push_back(view<HeartbeatInfo>(value).token);
    } else if (type == chunk::heartbeat && is_open) {
        reaction.reply = packet(chunk::heartbeat_ack, value);
    } else if (type == chunk::data && is_open && value.size() >= sizeof(Be32)) {
        // A server that speaks first must be acknowledged, or it cannot shut down.
        received_tsn_ += view<Be32>(value) == received_tsn_ + 1;
        reaction.reply =
            state_ == State::shutdown_sent
                ? pending()
                : packet(chunk::sack,
                         bytes_of(std::array<Be32, 3>{received_tsn_, receive_window, 0}));
    } else if ((type == chunk::shutdown || type == chunk::shutdown_ack) && is_open) {
        reaction.reply =
            packet(type == chunk::shutdown ? chunk::shutdown_ack : chunk::shutdown_complete);
        state_ = State::closed;
    }
}

void Association::take_init_ack(Bytes value) {
    constexpr u16 state_cookie = 7;
    if (value.size() < sizeof(Init) || view<Init>(value).tag == 0) {
        return;
    }
    each_item(value.subspan(sizeof(Init)), [&](u16 type, Bytes parameter) {
        if (type == state_cookie) {
            cookie_.assign(parameter.begin(), parameter.end());
            peer_tag_ = view<Init>(value).tag;
            received_tsn_ = view<Init>(value).first_tsn - 1;
            state_ = State::cookie_echoed;
        }
    });
}

bool Association::has_sent(Bytes quoted) const noexcept {
    return quoted.size() >= offsetof(CommonHeader, checksum) && view<Be16>(quoted) == own_port_ &&
           view<Be16>(quoted, offsetof(CommonHeader, destination_port)) == peer_port_ &&
           view<Be32>(quoted, offsetof(CommonHeader, tag)) == peer_tag_;
}

std::optional<u32> Association::token_in(Bytes quoted) noexcept {
    constexpr size_t at = sizeof(CommonHeader) + sizeof(ItemHeader);
    return quoted.size() >= at + sizeof(HeartbeatInfo) &&
                   quoted[sizeof(CommonHeader)] == chunk::heartbeat
               ? std::optional<u32>{view<HeartbeatInfo>(quoted, at).token}
               : std::nullopt;
}

}  // namespace surplus::sctp
