#pragma once

#include "drivers/port.hpp"
#include "nodes/output.hpp"
#include "os/random.hpp"
#include "protocol/hash.hpp"
#include "protocol/probing.hpp"
#include "protocol/traffic_class.hpp"

namespace surplus::nodes {

/// Answers REQ with RES: one small packet for one, within a limit for each socket pair and another
/// for all together (RFC 9869 §3.1).
class Answerer {
public:
    Answerer(Context& context, const Ports& ports, u64 per_second)
        : context_(context),
          ports_(ports),
          rate_(Rate::per_second(per_second, per_second / 10 + 32)) {}

    /// `probe` is a whole UDP packet.
    void answer(Output& output, Packet& probe, u32 token) noexcept {
        const Bytes frame = probe.frame();
        const Headers& headers = probe.headers;
        const Flow back = flow_of(frame, headers).reversed();
        const Time now = context_.arrival(probe);
        if (is_multicast(back.destination_address()) ||
            is_group(view<EthernetHeader>(frame).source) || !all_.allows(rate_, now) ||
            !pairs_[hash_(back) % pair_count].take(answer_rate, now)) {
            context_.counters.add(Counter::answer_withheld);
            return;
        }
        all_.spend(rate_.interval, now);
        const Envelope envelope{.flow = back,
                                .traffic_class = traffic_class_of(frame, headers),
                                .flow_label = flow_label_of(frame, headers)};
        const Signal signal =
            Signal::answer(envelope, token, read_min_pmtu(hop_by_hop_header(frame, headers)),
                           ports_[probe.ingress]->mtu());
        if (Packet* packet = output.reply(probe, signal.size())) {
            packet->headers = signal.write(packet->frame(), headers.l3);
            context_.counters.add(Counter::answer_sent);
        }
    }

private:
    // Socket pairs are told apart by a keyed hash alone; two that collide share one bucket.
    static constexpr size_t pair_count = 1 << 16;

    Context& context_;
    const Ports& ports_;
    Rate rate_;
    TokenBucket all_;
    Hasher hash_{random_value<u64>()};
    ZeroedArray<TokenBucket> pairs_{pair_count};
};

}  // namespace surplus::nodes
