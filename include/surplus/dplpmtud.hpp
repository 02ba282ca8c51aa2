// Datagram PLPMTUD (RFC 8899) for any protocol that can pad a probe and have it answered, such as
// QUIC or SCTP. Sizes are of IP packets.
#pragma once

#include <memory>

#include "address.hpp"

namespace surplus::dplpmtud {

/// RFC 8899 §5.2
enum class State : u8 { disabled, base, searching, search_complete, error };

/// In lower case, such as "search_complete".
SURPLUS_API std::string_view name_of(State state) noexcept;

constexpr u16 min_plpmtu(Family family) noexcept {
    return family == Family::ipv4 ? 576 : 1280;
}

constexpr u16 base_plpmtu(Family family) noexcept {
    return family == Family::ipv4 ? 1200 : 1280;
}

/// RFC 8899 §5.1.1
struct Settings {
    /// The least. It grows with the RTT, and backs off for a slow or silent peer.
    Duration probe_timer = std::chrono::seconds{1};
    Duration confirmation_timer = std::chrono::seconds{4};
    Duration raise_timer = std::chrono::seconds{600};
    /// The layer acknowledges its data, and calls `suspect` when that fails. There is then no
    /// CONFIRMATION_TIMER.
    bool acknowledged = false;
    /// The layer can ask an IPv6 path for its MTU (RFC 9268).
    bool can_ask_path = false;
    /// For a layer that answers nothing smaller, as QUIC. It cannot also ask the path.
    u16 smallest_probe = 0;
    /// The first unanswered check already lowers the size in use, until it is settled.
    bool falls_on_suspicion = false;
    /// 1, 2 or 4. Every size is a multiple of it, as SCTP's must be of 4.
    u8 size_step = 1;

    /// While data flows, `on_data` is to be called at least this often.
    Duration data_interval() const noexcept { return confirmation_timer / 4; }
};

struct Probe {
    /// Small enough for any IPv6 path, and large enough for any layer's headers.
    static constexpr u16 small = 128;

    u16 size;
    u32 token;
    bool asks_path = false;  ///< It is to carry the MinPMTU option, with the R flag.
};

/// What an answer says beside its token. Each only chooses a probe; 0 is none.
struct Hints {
    size_t peer_mtu = 0;
    size_t returned_pmtu = 0;

    /// RFC 9268 §6.3.4: whether the latter can be true of a path that begins with `link_mtu`.
    bool returns_pmtu(size_t link_mtu) const noexcept {
        return returned_pmtu >= min_plpmtu(Family::ipv6) && returned_pmtu <= link_mtu;
    }
};

/// Finds the MTU of one path, and follows it. It has no I/O and reads no clock: the caller sends
/// the probes that `poll` returns, and reports what comes back. For one thread at a time.
///
///     Discovery path{Family::ipv6, 9000, Clock::now()};
///     while (path.state() != State::search_complete) {
///         path.on_data(Clock::now());
///         if (const auto probe = path.poll(Clock::now())) send(probe->token, probe->size);
///         if (const auto token = answer_before(path.deadline())) path.on_answer(*token,
///         Clock::now());
///     }
class Discovery {
public:
    using Clock = std::chrono::steady_clock;

    /// The first probe is due at `now`.
    SURPLUS_API Discovery(Family family, u16 link_mtu, Clock::time_point now,
                          const Settings& settings = {});
    SURPLUS_API Discovery(Discovery&& other) noexcept;
    SURPLUS_API Discovery& operator=(Discovery&& other) noexcept;
    SURPLUS_API ~Discovery();

    /// When `poll` next has something to do, or `time_point::max()`. Any event may change it.
    SURPLUS_API Clock::time_point deadline() const noexcept;
    /// Runs the timers. A probe is to be sent at once; its token is unpredictable.
    SURPLUS_API std::optional<Probe> poll(Clock::time_point now) noexcept;

    /// Returns false, and changes nothing, unless `token` is that of a recent, unanswered probe.
    SURPLUS_API bool on_answer(u32 token, Clock::time_point now, Hints hints = {}) noexcept;
    /// The same for an ICMP Packet Too Big that quotes a probe. Without a token it only brings a
    /// check forward.
    SURPLUS_API bool on_ptb(std::optional<u32> token, size_t mtu, Clock::time_point now) noexcept;
    /// Data that depends on the size was sent. An idle path is not probed.
    SURPLUS_API void on_data(Clock::time_point now) noexcept;
    /// Data was lost, which may be a black hole.
    SURPLUS_API void on_loss(Clock::time_point now) noexcept;
    SURPLUS_API void on_link_mtu(u16 link_mtu, Clock::time_point now) noexcept;

    SURPLUS_API State state() const noexcept;
    /// The largest packet to send (PLPMTU).
    SURPLUS_API u16 size() const noexcept;
    /// Zero until it is measured.
    SURPLUS_API Duration rtt() const noexcept;

private:
    struct Impl;
    std::unique_ptr<Impl> impl_;
};

}  // namespace surplus::dplpmtud
