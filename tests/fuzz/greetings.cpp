// Any payload on the greetings' port, and any wrapped datagram.
#include <vector>

#include "protocol/peering/peer.hpp"
#include "protocol/peering/wrap.hpp"
#include "tests/fuzz/target.hpp"

namespace surplus {
namespace {

using namespace peering;

/// A peer takes each greeting of the input in turn, as if it had our key and our latest token.
void converse(Bytes input, Family family) {
    const peering::Settings settings;
    TimePoint now{std::chrono::hours{1}};
    peering::Peer peer{settings, family, 61000, now};
    peer.set_local({.mtu = 1500, .may_wrap = true}, now);
    u32 token = 0;
    for (; input.size() >= Greeting::size; input = input.subspan(Greeting::size)) {
        peering::Peer::Outbox room{};
        for (const peering::Message& message : peer.poll(now, FlowTokens{1, 2}, room)) {
            require(message.probe.size <= 1500);
            token = message.probe.token;
        }
        now += std::chrono::milliseconds{input[Greeting::size - 1]};
        if (std::optional<Greeting> greeting = read_greeting(input)) {
            require(read_greeting(payload_of(*greeting)) == greeting);
            greeting->token = token;
            peer.on_greeting(*greeting, true, now);
        }
        require(peer.view().size <= 1500 && peer.wait() <= longest_wait);
    }
}

void unwrap_and_wrap_again(Bytes input, Family family) {
    std::vector<u8> frame(fixed_header_size(family) + sizeof(UdpHeader) + input.size());
    const Flow flow{.family = family};
    Headers headers = write_ip_header(frame, 0, {.flow = flow});
    put(MutableBytes{frame}.last(input.size()), input);
    write_udp_header(frame, headers, flow, sizeof(UdpHeader) + input.size());
    const std::vector<u8> before = frame;
    const peering::Key key = wrap_key_of(headers.payload(Bytes{frame}));
    if (key != 0 && unwrap(frame, headers)) {
        wrap(frame, headers, key);
    }
    require(frame == before);
}

}  // namespace

void fuzz(Bytes input) {
    key_in_fragment(input, true);
    key_in_fragment(input, false);
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        converse(input, family);
        unwrap_and_wrap_again(input, family);
    }
}

}  // namespace surplus
