// Once the process is told to stop, tells the peers that rely on it to go back to plain UDP: it
// repeats each flow's last answer, with an MRDS of zero. That goes out three times, against loss.
#include "nodes/endpoint/nodes.hpp"
#include "protocol/udp_options/probing.hpp"

namespace surplus::nodes {
namespace {

class EndpointWithdraw final : public Node {
public:
    EndpointWithdraw(Context& worker, EndpointState& endpoint)
        : Node(worker, {.name = "endpoint_withdraw",
                        .outcomes = {{.asks = worker.entry.originated}},
                        .is_source = true}),
          endpoint_(endpoint) {}

    void process(Burst& burst) noexcept override {
        if (!endpoint_.paths.table().is_withdrawing) [[likely]] {
            return;
        }
        // No flow is added any more, so the table's order holds.
        const AnsweredFlows& flows = endpoint_.answered;
        const TimePoint now = context().now;
        if (next_ == 0 && rounds_left_ != 0 && now >= next_round_) {
            --rounds_left_;
            next_round_ = now + std::chrono::milliseconds{100};
            next_ = flows.oldest();
        }
        for (size_t left = 64; next_ != 0 && left != 0; next_ = flows.newer(next_)) {
            if (now - flows[next_].time < answer_lifetime(endpoint_.settings.timers)) {
                Packet* packet = withdrawal(flows.key(next_).flow, flows[next_]);
                burst.append({&packet, packet != nullptr ? 1U : 0U});
                left -= packet != nullptr;
            }
        }
    }

private:
    Packet* withdrawal(const Flow& flow, const AnsweredFlow& answered) noexcept {
        const ProbePacket probe_packet = ProbePacket::answer(
            {flow}, answered.token, {},
            ip_mtu_under(answered.link, answered.link_size, endpoint_.ports[answered.port]->mtu()),
            withdrawn_mrds);
        Packet* packet = context().create(answered.port, answered.link_size + probe_packet.size());
        if (packet != nullptr) {
            write_reply_link_header(packet->frame(),
                                    Bytes{answered.link}.first(answered.link_size));
            set_pppoe_length(packet->frame(), answered.link_size, packet->frame().size());
            packet->headers = probe_packet.write(packet->frame(), answered.link_size);
            count(counter::withdrawal_sent);
        }
        return packet;
    }

    EndpointState& endpoint_;
    Index next_ = 0;
    int rounds_left_ = 3;
    TimePoint next_round_{};
};

}  // namespace

NodePtr endpoint_withdraw(Context& context, EndpointState& endpoint) {
    return std::make_unique<EndpointWithdraw>(context, endpoint);
}

}  // namespace surplus::nodes
