// The secrets that two endpoints exchange in greetings, and the tokens that derive from them.
//
// An endpoint has a key for each pair of hosts, which it computes and so need not store. Returning
// that key proves that the sender can receive at the remote address. A restart changes every key.
#pragma once

#include "protocol/dplpmtud/path_key.hpp"
#include "protocol/dplpmtud/tokens.hpp"
#include "util/hash.hpp"
#include "util/time_point.hpp"

namespace surplus::peering {

/// 0 means no key.
using Key = u64;

/// The two addresses of a flow, in its VLANs.
inline dplpmtud::PathKey hosts_of(const dplpmtud::PathKey& key) noexcept {
    dplpmtud::PathKey hosts{{key.flow.source, key.flow.destination}, key.vlans};
    hosts.flow.set_ports(0, 0, key.flow.family);
    return hosts;
}

class OwnKeys {
public:
    /// Both must be random.
    OwnKeys(u64 cipher_key, u64 hash_seed) noexcept : cipher_(cipher_key), hash_(hash_seed) {}

    /// Encrypts a keyed hash of the addresses, so that one key reveals nothing about another.
    Key for_hosts(const dplpmtud::PathKey& hosts) const noexcept {
        const u64 hash = hash_(hosts);
        const u32 high = cipher_.encrypt(static_cast<u32>(hash >> 32));
        return std::max<Key>(u64{high} << 32 | cipher_.encrypt(static_cast<u32>(hash) ^ high), 1);
    }

private:
    dplpmtud::Tokens cipher_;
    Hasher hash_;
};

/// The tokens of one flow's probes. Each is a 20-bit number, encrypted under a key, so both ends
/// can tell it from a stranger's REQ. The number counts milliseconds, and wraps after 262 s, which
/// is longer than the MSL (RFC 9869 §3.1).
class FlowTokens {
public:
    /// Each source may make at most one token per flow and millisecond.
    enum class Source : u8 { search, data, other };

    /// `offset` is a secret that differs for each flow.
    FlowTokens(Key key, u64 offset) noexcept : cipher_(key), offset_(offset) {}

    u32 at(TimePoint now, Source source) const noexcept {
        const u64 millisecond = offset_ + now.since_origin() / std::chrono::milliseconds{1};
        return cipher_.encrypt((4 * millisecond + static_cast<u8>(source)) % numbers);
    }

    /// A random token passes one time in 4,096.
    static bool derives_from(Key key, u32 token) noexcept {
        return key != 0 && dplpmtud::Tokens{key}.decrypt(token) < numbers;
    }

    /// The one token that takes an announcement back. It is never answered, and cannot be guessed.
    static u32 retraction(Key key) noexcept { return dplpmtud::Tokens{key}.encrypt(numbers); }

private:
    static constexpr u32 numbers = 1 << 20;

    dplpmtud::Tokens cipher_;
    u64 offset_;
};

}  // namespace surplus::peering
