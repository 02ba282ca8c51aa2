#include "tools/probe/quic_packets.hpp"

#include <algorithm>
#include <iterator>
#include <stdexcept>
#include <string>

#include <openssl/evp.h>
#include <openssl/hmac.h>

#include "os/handle.hpp"

namespace surplus::quic {
namespace {

constexpr u32 version = 1;
constexpr size_t tag_size = 16;
constexpr size_t longest_number = 4;
constexpr u8 initial_flags = 0xc0;
constexpr u8 retry_flags = 0xf0;

using Secret = std::array<u8, 32>;
using Cipher = Handle<EVP_CIPHER_CTX, EVP_CIPHER_CTX_free>;

void require(bool has_worked) {
    if (!has_worked) {
        throw std::runtime_error{"libcrypto lacks AES or SHA-256, which QUIC needs"};
    }
}

void append(Buffer& to, Bytes more) {
    to.insert(to.end(), more.begin(), more.end());
}

/// After the last byte it gives zeros, and `is_short` is set.
class Reader {
public:
    explicit Reader(Bytes bytes) noexcept : rest_(bytes) {}

    Bytes take(u64 size) noexcept {
        is_short |= size > rest_.size();
        const Bytes taken = rest_.first(std::min<u64>(size, rest_.size()));
        rest_ = rest_.subspan(taken.size());
        return taken;
    }

    u64 number(size_t size, u64 value = 0) noexcept {
        for (const u8 byte : take(size)) {
            value = value << 8 | byte;
        }
        return value;
    }

    /// RFC 9000 §16
    u64 varint() noexcept {
        const u64 first = number(1);
        return number((size_t{1} << (first >> 6)) - 1, first & 0x3f);
    }

    Buffer copy(u64 size) {
        const Bytes taken = take(size);
        return {taken.begin(), taken.end()};
    }

    size_t left() const noexcept { return rest_.size(); }

    bool is_short = false;

private:
    Bytes rest_;
};

Secret hmac(Bytes key, Bytes text) {
    Secret result{};
    require(HMAC(EVP_sha256(), key.data(), static_cast<int>(key.size()), text.data(), text.size(),
                 result.data(), nullptr) != nullptr);
    return result;
}

/// RFC 8446 §7.1, for at most one block.
void expand_label(const Secret& secret, std::string_view label, MutableBytes result) {
    const std::string name = "tls13 " + std::string{label};
    Buffer info{0, static_cast<u8>(result.size()), static_cast<u8>(name.size())};
    std::ranges::copy(name, std::back_inserter(info));
    append(info, std::array<u8, 2>{0, 1});  // no context, and the block's number
    const Secret block = hmac(secret, info);
    put(result, Bytes{block}.first(result.size()));
}

/// AES-128-GCM in place. Encrypting writes `tag`. Decrypting returns whether that is right.
bool run_gcm(bool encrypts, Bytes key, Bytes nonce, Bytes header, MutableBytes text,
             MutableBytes tag) {
    const Cipher cipher{EVP_CIPHER_CTX_new()};
    int size = 0;
    require(cipher &&
            EVP_CipherInit_ex(cipher.get(), EVP_aes_128_gcm(), nullptr, key.data(), nonce.data(),
                              encrypts) == 1 &&
            EVP_CipherUpdate(cipher.get(), nullptr, &size, header.data(),
                             static_cast<int>(header.size())) == 1 &&
            (text.empty() || EVP_CipherUpdate(cipher.get(), text.data(), &size, text.data(),
                                              static_cast<int>(text.size())) == 1));
    const auto move_tag = [&](int how) {
        return EVP_CIPHER_CTX_ctrl(cipher.get(), how, tag_size, tag.data()) == 1;
    };
    return (encrypts || move_tag(EVP_CTRL_GCM_SET_TAG)) &&
           EVP_CipherFinal_ex(cipher.get(), tag.data(), &size) == 1 &&
           (!encrypts || move_tag(EVP_CTRL_GCM_GET_TAG));
}

/// RFC 9001 §5.3. The payload begins at `payload_at`, and the tag ends the packet.
bool protect_payload(bool encrypts, const Keys& keys, u32 number, MutableBytes packet,
                     size_t payload_at) {
    std::array nonce = keys.iv;
    auto& low = edit<Be32>(nonce, nonce.size() - sizeof number);
    low = low ^ number;
    return run_gcm(encrypts, keys.key, nonce, packet.first(payload_at),
                   packet.first(packet.size() - tag_size).subspan(payload_at),
                   packet.last(tag_size));
}

/// RFC 9001 §5.4
std::array<u8, 16> header_mask(const Keys& keys, Bytes packet, size_t number_at) {
    const Cipher cipher{EVP_CIPHER_CTX_new()};
    std::array<u8, 16> mask{};
    int size = 0;
    require(cipher &&
            EVP_EncryptInit_ex(cipher.get(), EVP_aes_128_ecb(), nullptr, keys.header_key.data(),
                               nullptr) == 1 &&
            EVP_EncryptUpdate(cipher.get(), mask.data(), &size, &packet[number_at + longest_number],
                              mask.size()) == 1);
    return mask;
}

/// Stops after the connection IDs. The fixed bit is ignored, since RFC 9287 lets it vary.
std::optional<Initial> read_long_header(Reader& reader, u8 flags) {
    constexpr u8 form_and_type = 0xb0;
    if ((reader.number(1) & form_and_type) != (flags & form_and_type) ||
        reader.number(sizeof version) != version) {
        return std::nullopt;
    }
    Initial packet;
    packet.destination = reader.copy(reader.number(1));
    packet.source = reader.copy(reader.number(1));
    return packet;
}

}  // namespace

Keys::Keys(Bytes first_destination, Sender sender) {
    constexpr std::array<u8, 20> salt{0x38, 0x76, 0x2c, 0xf7, 0xf5, 0x59, 0x34, 0xb3, 0x4d, 0x17,
                                      0x9a, 0xe6, 0xa4, 0xc8, 0x0c, 0xad, 0xcc, 0xbb, 0x7f, 0x0a};
    Secret secret{};
    expand_label(hmac(salt, first_destination),
                 sender == Sender::client ? "client in" : "server in", secret);
    expand_label(secret, "quic key", key);
    expand_label(secret, "quic iv", iv);
    expand_label(secret, "quic hp", header_key);
}

Buffer seal(const Initial& packet, size_t size, const Keys& keys) {
    Buffer bytes{initial_flags | (longest_number - 1)};
    append(bytes, bytes_of(Be32{version}));
    for (const Buffer* id : {&packet.destination, &packet.source}) {
        bytes.push_back(static_cast<u8>(id->size()));
        append(bytes, *id);
    }
    append(bytes, bytes_of(Be16{static_cast<u16>(0x4000 | packet.token.size())}));
    append(bytes, packet.token);
    const size_t number_at = bytes.size() + sizeof(Be32);
    size = std::max(size, number_at + longest_number + packet.frames.size() + tag_size);
    append(bytes, bytes_of(Be32{static_cast<u32>(0x80000000 | (size - number_at))}));
    append(bytes, bytes_of(Be32{packet.number}));
    append(bytes, packet.frames);
    bytes.resize(size);
    require(protect_payload(true, keys, packet.number, bytes, number_at + longest_number));

    const std::array mask = header_mask(keys, bytes, number_at);
    bytes[0] ^= static_cast<u8>(mask[0] & 0x0f);
    for (size_t i = 0; i < longest_number; ++i) {
        bytes[number_at + i] ^= mask[1 + i];
    }
    return bytes;
}

// A server sends few packets, so the low bytes of a packet number are the whole number.
std::optional<Initial> open(Bytes datagram, const Keys& keys) {
    Reader reader{datagram};
    std::optional<Initial> packet = read_long_header(reader, initial_flags);
    if (!packet) {
        return std::nullopt;
    }
    packet->token = reader.copy(reader.varint());
    const u64 length = reader.varint();
    if (reader.is_short || length > reader.left() || length < longest_number + tag_size) {
        return std::nullopt;
    }
    const size_t number_at = datagram.size() - reader.left();
    Buffer bytes = Reader{datagram}.copy(number_at + length);
    const std::array mask = header_mask(keys, bytes, number_at);
    bytes[0] ^= static_cast<u8>(mask[0] & 0x0f);
    const size_t number_size = (bytes[0] & 3U) + 1;
    for (size_t i = 0; i < number_size; ++i) {
        packet->number = packet->number << 8 | (bytes[number_at + i] ^= mask[1 + i]);
    }
    if (!protect_payload(false, keys, packet->number, bytes, number_at + number_size)) {
        return std::nullopt;
    }
    append(packet->frames,
           Bytes{bytes}.first(bytes.size() - tag_size).subspan(number_at + number_size));
    return packet;
}

std::optional<Initial> read_retry(Bytes datagram, Bytes first_destination) {
    constexpr std::array<u8, 16> key{0xbe, 0x0c, 0x69, 0x0b, 0x9f, 0x66, 0x57, 0x5a,
                                     0x1d, 0x76, 0x6b, 0x54, 0xe3, 0x68, 0xc8, 0x4e};
    constexpr std::array<u8, 12> nonce{0x46, 0x15, 0x99, 0xd3, 0x5d, 0x63,
                                       0x2b, 0xf2, 0x23, 0x98, 0x25, 0xbb};
    constexpr size_t longest_token = 512;  // it must leave room in the smallest probe
    Reader reader{datagram};
    std::optional<Initial> packet = read_long_header(reader, retry_flags);
    if (!packet || reader.is_short || reader.left() <= tag_size ||
        reader.left() > longest_token + tag_size) {
        return std::nullopt;
    }
    packet->token = reader.copy(reader.left() - tag_size);
    Buffer tag = reader.copy(tag_size);
    Buffer covered{static_cast<u8>(first_destination.size())};
    append(covered, first_destination);
    append(covered, datagram.first(datagram.size() - tag_size));
    return run_gcm(false, key, nonce, covered, {}, tag) ? packet : std::nullopt;
}

// RFC 9000 §12.4 allows only these frames in an Initial.
Feedback read_frames(Bytes frames) {
    enum : u8 { padding, ping, ack, ack_with_ecn, crypto = 6, connection_close = 0x1c };
    Feedback feedback;
    for (Reader reader{frames}; reader.left() != 0;) {
        const u64 type = reader.varint();
        if (type == ack || type == ack_with_ecn) {
            u64 last = reader.varint();
            reader.varint();  // the delay
            for (u64 more = reader.varint();; --more) {
                const u64 length = reader.varint();
                if (reader.is_short || length > last) {
                    return feedback;
                }
                feedback.acknowledged.push_back({last - length, last});
                if (more == 0) {
                    break;
                }
                const u64 step = length + reader.varint() + 2;
                if (step > last) {
                    return feedback;
                }
                last -= step;
            }
            for (int counts = type == ack_with_ecn ? 3 : 0; counts != 0; --counts) {
                reader.varint();
            }
        } else if (type == crypto) {
            reader.varint();
            reader.take(reader.varint());
        } else if (type != padding && type != ping) {
            feedback.close_code =
                type == connection_close ? std::optional{reader.varint()} : std::nullopt;
            break;
        }
    }
    return feedback;
}

}  // namespace surplus::quic
