// Tells the senders that rely on this endpoint when their rule has gone, or the process is about to
// stop, so that they go back to plain UDP first.
//
// A peer that has greeted gets one notice for all its flows, and confirms it. Any other sender gets
// each flow's last answer again, with an MRDS of zero, and is done once its pieces have ceased.
// Both messages are sent three times, in case of loss.
#include "nodes/endpoint/greeter.hpp"
#include "nodes/endpoint/nodes.hpp"
#include "nodes/endpoint/wrapping.hpp"

namespace surplus::nodes {
namespace {

using namespace std::chrono_literals;

class EndpointWithdraw final : public Node {
public:
    EndpointWithdraw(Context& worker, EndpointState& endpoint)
        : Node(worker, {.name = "endpoint_withdraw",
                        .outcomes = {{.asks = worker.entry.originated}},
                        .is_source = true}),
          endpoint_(endpoint) {}

    void process(Burst& burst) noexcept override {
        const u32 wanted = endpoint_.channel.withdrawal.load(std::memory_order_acquire);
        if (wanted == done_) [[likely]] {
            return;
        }
        const TimePoint now = context().now;
        if (wanted != task_.number) {
            task_ = {.number = wanted, .began = now, .next_pass = now};
            if (endpoint_.channel.is_stopping) {
                endpoint_.queue.stop_waiting();
            }
        }
        if (now >= task_.next_pass) {
            go_on(burst);
        }
        context().wake_at = std::min(context().wake_at, task_.next_pass);
    }

private:
    static constexpr int rounds = 3;
    static constexpr Duration longest_round_trip = 1s;

    /// A withdrawal in progress. It scans `greeters` and `probers` every 5 ms; some scans send.
    struct Task {
        u32 number = 0;
        TimePoint began{};
        TimePoint next_pass{};
        int rounds_sent = 0;
        bool is_sending = true;
        Index next = 1;
        /// The withdrawal ends once `longest` has passed, which allows a round trip for senders
        /// that have not confirmed, and no helped datagram has arrived for `quiet`.
        Duration longest = 0s;
        Duration quiet = 0s;
    };

    [[gnu::noinline]] void go_on(Burst& burst) noexcept {
        Dependents& greeters = endpoint_.greeters;
        Dependents& probers = endpoint_.probers;
        for (size_t left = 256; task_.next <= std::max(greeters.size(), probers.size());
             ++task_.next) {
            if (left-- == 0) {
                return;
            }
            if (task_.next <= greeters.size()) {
                visit_greeter(greeters.key(task_.next), greeters[task_.next], burst);
            }
            if (task_.next <= probers.size()) {
                visit_prober(probers.key(task_.next), probers[task_.next], burst);
            }
        }
        const TimePoint now = context().now;
        const Duration elapsed = now - task_.began;
        if (elapsed >= task_.longest && endpoint_.last_needed <= now - task_.quiet) {
            endpoint_.channel.withdrawn = done_ = task_.number;
            endpoint_.channel.control.ring();
        }
        task_.rounds_sent += task_.is_sending;
        task_.is_sending = task_.rounds_sent < rounds && elapsed >= task_.rounds_sent * 100ms;
        task_.next_pass = now + 5ms;
        task_.next = 1;
        task_.longest = 0s;
    }

    bool is_waiting(const PathKey& key, const Dependent& dependent) noexcept {
        return dependent.until > task_.began &&
               !endpoint_.peers[endpoint_.peers.find(key)].view.has_stopped;
    }

    void visit_greeter(const PathKey& key, Dependent& greeter, Burst& burst) noexcept {
        const Coverage coverage = is_waiting(key, greeter)
                                      ? endpoint_.coverage_of(greeter.egress.inside, key.flow)
                                      : Coverage{.ports = greeter.ports, .wraps = greeter.wraps};
        if (coverage.ports == greeter.ports && (coverage.wraps || !greeter.wraps)) {
            return;
        }
        task_.longest = longest_round_trip;
        task_.quiet = std::max<Duration>(task_.quiet, 25ms);
        const size_t size = peering::smallest_greeting(key.flow.family);
        if (Packet* packet = task_.is_sending ? greeter.egress.create(context(), size) : nullptr) {
            peering::Greeting notice =
                answer_to(endpoint_, key, greeter.egress, coverage, greeter.proof);
            notice.type = peering::Greeting::Type::notice;
            packet->headers = peering::write_greeting(packet->frame(), greeter.egress.link_size,
                                                      key.flow, notice);
            send(*packet, burst);
        }
    }

    void visit_prober(const PathKey& key, const Dependent& prober, Burst& burst) noexcept {
        const bool has_ports = !endpoint_.may_be_greetings(key.flow);
        if (!is_waiting(key, prober) ||
            (!endpoint_.channel.is_stopping &&
             endpoint_.rules.get().first_rule(prober.egress.inside, key.flow, has_ports) !=
                 nullptr)) {
            return;
        }
        task_.longest = longest_round_trip;
        task_.quiet = 500ms;
        const ProbePacket answer =
            ProbePacket::answer({key.flow}, static_cast<u32>(prober.proof), {},
                                prober.egress.mtu(endpoint_.ports), withdrawn_mrds);
        if (Packet* packet =
                task_.is_sending ? prober.egress.create(context(), answer.size()) : nullptr) {
            packet->headers = answer.write(packet->frame(), prober.egress.link_size);
            wrap(context(), {&packet, 1}, prober.wrap_key);
            send(*packet, burst);
        }
    }

    void send(Packet& packet, Burst& burst) noexcept {
        Packet* one = &packet;
        burst.append({&one, 1});
        count(counter::withdrawal_sent);
    }

    EndpointState& endpoint_;
    u32 done_ = 0;
    Task task_;
};

}  // namespace

NodePtr endpoint_withdraw(Context& context, EndpointState& endpoint) {
    return std::make_unique<EndpointWithdraw>(context, endpoint);
}

}  // namespace surplus::nodes
