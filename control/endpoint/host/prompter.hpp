#pragma once

#include "control/endpoint/peer_manager.hpp"
#include "os/handle.hpp"

namespace surplus {

/// Makes a host greet each address that a rule names alone, before any program has sent to it.
///
/// Only the kernel knows the source address and the next hop. So a datagram is sent through the
/// stack, and the worker takes its headers and consumes it.
class Prompter {
public:
    /// `egress_interfaces` are the interfaces at which the worker gets what is sent, which may
    /// change.
    Prompter(u16 peer_port, const std::vector<int>& egress_interfaces);

    /// Sends to the next few addresses that have no peer, and once a minute to all, since their
    /// routes may have changed. Returns when there is more.
    TimePoint serve(TimePoint now, const EndpointRules& rules, const PeerManager& peers);
    /// The rules or the host's addresses have changed.
    void start_again() noexcept;

private:
    void prompt(const Address& remote) const noexcept;

    u16 peer_port_;
    const std::vector<int>& egress_interfaces_;
    std::array<Fd, 2> sockets_;  // for each IP version that the kernel has
    TimePoint next_step_{};
    TimePoint next_full_round_{};
    size_t next_rule_ = 0;
    bool is_full_round_ = true;
};

/// Logs the first few rules for whose remote the machine has no address of the right kind.
void warn_of_missing_addresses(const EndpointRules& rules);

}  // namespace surplus
