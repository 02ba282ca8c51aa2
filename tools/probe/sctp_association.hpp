#pragma once

#include <optional>
#include <vector>

#include "util/bytes.hpp"

namespace surplus::sctp {

using Buffer = std::vector<u8>;

/// As much of an SCTP client (RFC 9260) as probing takes. It sends no data and has no timers: the
/// caller sends what it returns, and repeats `pending` until the state changes.
class Association {
public:
    enum class State : u8 { cookie_wait, cookie_echoed, established, shutdown_sent, closed };

    /// `own_tag` is random, and not zero.
    Association(u16 own_port, u16 peer_port, u32 own_tag) noexcept
        : own_port_(own_port), peer_port_(peer_port), own_tag_(own_tag) {}

    State state() const noexcept { return state_; }
    /// The packet whose answer this state waits for, or nothing.
    Buffer pending() const;

    /// RFC 8899 §6.2.1.2. `size` is a multiple of 4.
    Buffer probe(u32 token, size_t size) const;

    struct Reaction {
        std::vector<u32> tokens{};  ///< Of the probes that are answered.
        Buffer reply{};
    };
    Reaction receive(Bytes bytes);

    /// Begins an orderly end. On a second call, returns an ABORT, which ends it at once.
    Buffer shut_down();

    /// RFC 9260 §10: whether a quoted packet has the ports and the verification tag of ours.
    bool has_sent(Bytes quoted) const noexcept;
    static std::optional<u32> token_in(Bytes quoted) noexcept;

private:
    Buffer packet(u8 type, Bytes value = {}, size_t padded_to = 0) const;
    void take_chunk(u8 type, Bytes value, Reaction& reaction);
    void take_init_ack(Bytes value);

    u16 own_port_;
    u16 peer_port_;
    u32 own_tag_;
    u32 peer_tag_ = 0;
    u32 received_tsn_ = 0;  // the last of the peer's DATA with none missing before it
    Buffer cookie_;
    State state_ = State::cookie_wait;
};

}  // namespace surplus::sctp
