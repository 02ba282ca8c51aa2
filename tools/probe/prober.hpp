#pragma once

#include <deque>

#include "os/event_loop.hpp"
#include "protocol/dplpmtud/tokens.hpp"
#include "tools/probe/method.hpp"

namespace surplus {

/// Nothing has come back from the peer.
struct NoAnswer : std::runtime_error {
    using std::runtime_error::runtime_error;
};

/// Sends a method's probes, and matches answers and ICMP errors to them.
class Prober : Pinned {
public:
    using Narrate = std::function<void(const std::string&)>;

    struct Manner {
        bool with_surplus = false;
        u8 hop_limit = 0;  ///< 0 for the usual one.
    };

    /// A probe, and what has come of it.
    struct Sent {
        dplpmtud::Probe probe;
        Manner manner;
        TimePoint time;
        bool is_answered = false;
        /// The senders of Time Exceeded and of Packet Too Big.
        std::optional<Address> expired_at{};
        std::optional<Address> too_big_for{};
    };

    Prober(ProbeMethod& method, Narrate narrate);
    /// Ends the method's connection, if it has one.
    ~Prober();

    /// Throws `NoAnswer` if the method has a handshake, and that exceeds `timeout`.
    void connect(Duration timeout);
    [[noreturn]] void give_up() const;

    u32 next_token() noexcept { return tokens_.next(); }
    const Sent& send(const dplpmtud::Probe& probe, Manner manner);
    /// Sends one, and waits until something comes of it, or `timeout` has passed.
    const Sent& try_once(dplpmtud::Probe probe, Manner manner, Duration timeout);
    /// Handles what arrives, waiting at most `timeout`. Throws if an ICMP error says that the peer
    /// cannot be reached.
    void wait(Duration timeout) { loop_.run_once(timeout); }

    size_t probes() const noexcept { return sent_.size(); }
    const ProbeMethod& method() const noexcept { return method_; }

    std::function<void(const Sent&, const dplpmtud::Hints&)> on_answer = [](auto&, auto&) {};
    std::function<void(const Sent&, size_t mtu)> on_ptb = [](auto&, auto) {};

private:
    Sent* find(u32 token) noexcept;
    void take_answers();
    void take_icmp();
    void take_error(const IcmpHeader& error, const Address& sender, Sent* about);

    ProbeMethod& method_;
    Narrate narrate_;
    RawSocket errors_;
    dplpmtud::Tokens tokens_;
    EventLoop loop_;
    std::deque<Sent> sent_;
    bool peer_answers_ = false;
};

}  // namespace surplus
