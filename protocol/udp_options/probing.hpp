// DPLPMTUD's probes and answers as UDP options (RFC 9869).
#pragma once

#include "protocol/dplpmtud/machine.hpp"
#include "protocol/ip/builder.hpp"
#include "protocol/ip/icmp.hpp"
#include "protocol/reassembly/piece_store.hpp"
#include "protocol/udp_options/option_writer.hpp"
#include "util/hash.hpp"
#include "util/rate_limit.hpp"

namespace surplus {

/// RFC 9869 §3.1: answers are limited for each socket pair. A whole search fits the burst.
inline constexpr Rate answer_rate = Rate::per_second(10, 32);

/// Who is asking for an answer. Each kind has an allowance that the others cannot use up.
enum class Asker : u8 {
    stranger,
    peer,     ///< Its token derives from a key that greetings have exchanged.
    greeter,  ///< The same, on the flow of those greetings, which serves all its other flows.
};

/// Keeps answers within that limit, and within another for all socket pairs together.
class AnswerLimiter {
public:
    AnswerLimiter(u64 per_second, u64 hash_seed)
        : rate_(Rate::per_second(per_second, per_second / 10 + 32)), hash_(hash_seed) {}

    /// `probe` is the flow of the probe. None from a group is ever answered.
    bool allow(const Flow& probe, TimePoint now, Asker asker = Asker::stranger) noexcept {
        const bool is_known = asker != Asker::stranger;
        TokenBucket& all = all_[static_cast<size_t>(asker)];
        TokenBucket& pair = pairs_[hash_(probe) % pair_count + is_known * pair_count];
        return !is_multicast(probe.source_address()) && all.allows(rate_, now) &&
               pair.take(asker == Asker::greeter ? greeter_rate : answer_rate, now) &&
               all.take(rate_, now);
    }

private:
    // Socket pairs are told apart by a keyed hash alone; two that collide share one bucket.
    static constexpr size_t pair_count = 1 << 16;
    static constexpr Rate greeter_rate = Rate::per_second(100, 320);

    Rate rate_;
    std::array<TokenBucket, 3> all_;  // for each kind of asker
    Hasher hash_;
    ZeroedArray<TokenBucket> pairs_{2 * pair_count};
};

/// What our receivers reassemble.
inline constexpr Mrds own_mrds{max_length, max_pieces};

/// What an endpoint that is about to stop says instead.
inline constexpr Mrds withdrawn_mrds{0, 0};

/// RFC 9868 §11.6: what is assumed of a peer that has not said.
constexpr Mrds assumed_mrds(Family family) noexcept {
    return {static_cast<u16>(family == Family::ipv4 ? 2926 : 2886), 2};
}

/// RFC 9868 §11.5: MDS is the MTU less the fixed IP and UDP headers.
constexpr size_t mds_overhead(Family family) noexcept {
    return fixed_header_size(family) + sizeof(UdpHeader);
}

/// `flow`, with the MinPMTU option if the probe is to ask the path (RFC 9268 §6.2).
inline IpFields asking(IpFields flow, const dplpmtud::Probe& probe, u16 link_mtu) noexcept {
    if (probe.asks_path) {
        flow.min_pmtu = {.minimum = link_mtu, .wants_return = true};
    }
    return flow;
}

/// An IP packet whose datagram has options and no user data: a probe, or the answer to one.
class ProbePacket {
public:
    /// `link_mtu` is that of the link by which it leaves.
    static ProbePacket probe(const IpFields& flow, const dplpmtud::Probe& probe, u16 link_mtu,
                             std::optional<Mrds> mrds = {}) noexcept;
    /// `asked` is the MinPMTU option of the probe.
    static ProbePacket answer(const IpFields& back, u32 token, std::optional<MinPmtu> asked,
                              u16 link_mtu, Mrds mrds = own_mrds) noexcept;

    size_t size() const noexcept { return size_; }
    /// The packet runs from `l3` to the end of `frame`.
    Headers write(MutableBytes frame, size_t l3) const noexcept;

private:
    ProbePacket(const IpFields& ip_fields, const Options& options, size_t least_size) noexcept;

    IpFields ip_;
    OptionList options_;
    size_t size_;
};

dplpmtud::Hints hints_of(Family family, const Options& answer,
                         std::optional<MinPmtu> min_pmtu) noexcept;

/// What an ICMP error quotes of a UDP packet.
struct Quote {
    enum class Of : u8 {
        datagram,     ///< An application's, perhaps with options.
        signal,       ///< A probe or an answer.
        first_piece,  ///< Or any piece, where the quote is too short to tell.
        later_piece,
    };

    Flow flow;
    std::optional<size_t> mtu{};  ///< If the error is a PTB.
    std::optional<u32> token{};   ///< If enough is quoted to see that it was a probe.
    bool has_no_data = false;     ///< It had options and no user data, as probes and pieces do.
    Of of = Of::datagram;         ///< Of a packet that an endpoint of ours has sent.
};

/// The token of a probe of ours, from as much of its datagram as an error quotes.
std::optional<u32> quoted_probe_token(Bytes udp) noexcept;

/// Returns nothing for any other packet, and for one whose checksum is wrong.
std::optional<Quote> read_quote(Bytes frame, const Headers& headers) noexcept;

/// Makes an error about a `first_piece` quote the start of its datagram instead, as the sender
/// knows it. The packet gets shorter, and `headers` says by how much.
void quote_datagram_instead(MutableBytes frame, Headers& headers) noexcept;

}  // namespace surplus
