#pragma once

#include "drivers/port.hpp"
#include "nodes/common/output.hpp"
#include "nodes/options/counters.hpp"
#include "os/random.hpp"
#include "protocol/ip/traffic_class.hpp"
#include "protocol/udp_options/probing.hpp"

namespace surplus::nodes {

/// Answers each REQ with one small RES packet, within one rate limit for each socket pair and
/// another overall (RFC 9869 §3.1).
class ProbeResponder {
public:
    ProbeResponder(Context& context, const Ports& ports, u64 per_second)
        : context_(context), ports_(ports), limiter_(per_second, random_value<u64>()) {}

    /// `frame` is `probe`'s own, or the IP packet that it has completed. Returns false if `allow`
    /// refuses the answer.
    bool answer(Output& output, Packet& probe, Bytes frame, const Headers& headers, u32 token,
                Mrds mrds = own_mrds, Asker asker = Asker::stranger) noexcept {
        const Flow flow = flow_of(frame, headers);
        if (!allow(probe, flow, asker)) {
            return false;
        }
        const IpFields ip_fields{.flow = flow.reversed(),
                                 .traffic_class = traffic_class_of(frame, headers),
                                 .flow_label = flow_label_of(frame, headers)};
        const ProbePacket probe_packet = ProbePacket::answer(
            ip_fields, token, min_pmtu_of(frame, headers),
            ip_mtu_under(frame, headers.l3, ports_[probe.ingress]->mtu(probe.subport)), mrds);
        if (Packet* packet = output.reply(probe, probe_packet.size())) {
            packet->headers = probe_packet.write(packet->frame(), headers.l3);
            context_.counters.add(counter::answer_sent);
        }
        return true;
    }

    /// Charges one answer to the rate limits. Returns false, and counts that, if it is not allowed.
    bool allow(Packet& packet, const Flow& flow, Asker asker) noexcept {
        const bool allowed = !is_group(view<EthernetHeader>(packet.frame()).source) &&
                             limiter_.allow(flow, context_.arrival(packet), asker);
        context_.counters.add(counter::answer_withheld, !allowed);
        return allowed;
    }

private:
    Context& context_;
    const Ports& ports_;
    AnswerLimiter limiter_;
};

}  // namespace surplus::nodes
