#include "control/endpoint/prompter.hpp"

#include "os/ip_socket.hpp"

namespace surplus {

using namespace std::chrono_literals;

Prompter::Prompter(u16 peer_port, unsigned interface)
    : peer_port_(peer_port), interface_(interface) {
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        sockets_[index_of(family)] =
            Fd{socket(domain_of(family), SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0)};
        // By any other interface, a prompt would leave the machine.
        setsockopt(sockets_[index_of(family)].get(), SOL_SOCKET, SO_BINDTOIFINDEX, &interface,
                   sizeof interface);
    }
}

void Prompter::start_again() noexcept {
    next_step_ = next_full_round_ = {};
    next_rule_ = 0;
}

TimePoint Prompter::serve(TimePoint now, const EndpointRules& rules, const PeerManager& peers) {
    constexpr size_t prompts_per_step = 10;  // which is the cap on greetings
    constexpr size_t rules_per_step = 2048;
    if (now < next_step_) {
        return next_step_;
    }
    if (next_rule_ == 0) {
        is_full_round_ = now >= next_full_round_;
        next_full_round_ = is_full_round_ ? now + 1min : next_full_round_;
    }
    const size_t end = std::min(next_rule_ + rules_per_step, rules.all.size());
    for (size_t left = prompts_per_step; next_rule_ < end && left != 0; ++next_rule_) {
        const EndpointRule& rule = rules.all[next_rule_];
        const Prefix& remote = rule.remote;
        if (rule.is_for_own_addresses && remote == host_prefix(remote.address) &&
            !is_multicast(remote.address) && (is_full_round_ || !peers.has(remote.address))) {
            prompt(remote.address);
            --left;
        }
    }
    next_rule_ = next_rule_ < rules.all.size() ? next_rule_ : 0;
    return next_step_ = now + (next_rule_ != 0 ? 100ms : 2s);
}

// It fails while there is no route, and is then tried again in the next round.
void Prompter::prompt(const Address& remote) const noexcept {
    const auto payload = peering::payload_of({.type = peering::Greeting::Type::prompt});
    const SocketAddress to{remote, peer_port_, is_link_local(remote) ? interface_ : 0};
    sendto(sockets_[index_of(remote.family)].get(), payload.data(), payload.size(), 0, &to.any,
           sizeof to);
}

}  // namespace surplus
