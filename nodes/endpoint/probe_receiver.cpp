#include "nodes/endpoint/probe_receiver.hpp"

#include "nodes/endpoint/wrapping.hpp"

namespace surplus::nodes {

using peering::FlowTokens;

[[gnu::noinline]] void ProbeReceiver::take(Arrival arrival, const Options& options) noexcept {
    if (options.req) {
        take_request(arrival, options);
    }
    if (!options.res) {
        return;
    }
    Paths& paths = endpoint_.paths;
    const Index path = paths.find(arrival.key);
    const PeerEntry& peer = endpoint_.peers[paths[path].peer];
    if (path == 0) {
        context_.counters.add(counter::answer_unexpected);
        return;
    }
    if (!peer.view.is_present && paths.is_invited(path) &&
        FlowTokens::derives_from(peer.sending_key(), *options.res)) {
        paths[path].invited = Moment{context_.now};
    }
    report_answer(arrival, {path, report::Subject::Kind::path}, options);
}

void ProbeReceiver::take_request(const Arrival& arrival, const Options& options) noexcept {
    Paths& paths = endpoint_.paths;
    const peering::Key own_key = endpoint_.peers.own_key(arrival.key);
    const bool is_proven = FlowTokens::derives_from(own_key, *options.req);
    if (options.mrds == withdrawn_mrds && *options.req == FlowTokens::retraction(own_key)) {
        // The peer retracts an announcement. It may exit at once, so send no answer.
        paths[paths.find(arrival.key)].invited = Moment{context_.now}.long_before();
        endpoint_.reporter.offer(report::Retracted{endpoint_.peers.find(arrival.key)});
        return;
    }
    answer(arrival, *options.req, Asker::peer);
    const Index peer = arrival.rule.is_gone
                           ? 0
                           : endpoint_.peers.meet(arrival.key, {arrival.packet, true}, is_proven);
    // A peer's announcement has an MRDS, and its samples have none.
    const peering::PeerView& known = endpoint_.peers[peer].view;
    if (peer != 0 && !known.is_present &&
        (is_proven ? options.mrds.has_value() : !known.finds_path_healthy)) {
        paths.invite(peer, arrival.key, arrival.packet, arrival.wrap_key != 0, is_proven);
    }
}

void ProbeReceiver::answer(const Arrival& arrival, u32 token, Asker asker) noexcept {
    const auto& [packet, frame, headers, key, rule, wrap_key] = arrival;
    Peers& peers = endpoint_.peers;
    // A peer that could not greet us lacks our key, and makes its tokens under its own.
    const bool has_greeted = FlowTokens::derives_from(peers.own_key(key), token);
    const bool is_known =
        has_greeted || FlowTokens::derives_from(peers[peers.find(key)].view.key, token);
    const bool withdraws = rule.is_gone || endpoint_.channel.is_stopping;
    const size_t mark = output_.mark();
    if (!endpoint_.shared.responder.answer(output_, packet, frame, headers, token,
                                           withdraws ? withdrawn_mrds : own_mrds,
                                           is_known ? asker : Asker::stranger)) {
        return;
    }
    wrap(context_, output_.since(mark), wrap_key);
    if (!withdraws && !has_greeted) {
        // Assume that the prober's `confirm-timer` is ours, or the default if that is longer.
        const Duration lifetime = 4 * std::max(endpoint_.settings.timers.confirmation_timer,
                                               dplpmtud::Settings{}.confirmation_timer);
        const bool is_port_zero = peering::is_port_zero_flow(key.flow);
        endpoint_.probers.touch(key, endpoint_.paths.hash(key)) = {
            context_.now + (is_port_zero ? 2 : 1) * lifetime, EgressHeaders::of(packet, true),
            token, wrap_key};
    }
}

void ProbeReceiver::report_answer(const Arrival& arrival, report::Subject subject,
                                  const Options& options) noexcept {
    const report::Answered answered{
        subject, *options.res, options.mrds,
        hints_of(arrival.headers.family, options, min_pmtu_of(arrival.frame, arrival.headers))};
    // An answer under another key may predate a key change, so report it at low priority.
    const PeerEntry& peer = endpoint_.peers[endpoint_.peers.find(arrival.key)];
    FlowTokens::derives_from(peer.sending_key(), *options.res)
        ? void(endpoint_.reporter.send(answered))
        : endpoint_.reporter.offer(answered);
}

}  // namespace surplus::nodes
