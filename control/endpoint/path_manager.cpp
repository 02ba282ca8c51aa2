#include "control/endpoint/path_manager.hpp"

#include "nodes/endpoint/wrapping.hpp"

namespace surplus {

using namespace std::chrono_literals;
using FlowFault = PeerEvidence::FlowFault;

namespace {

FlowFault fault_of(const FlowPath& path, const Flow& flow, const peering::Peer& peer,
                   bool is_silent) noexcept {
    if (!is_silent) {
        return path.sending() == FlowPath::Sending::whole ? FlowFault::no_mrds : FlowFault::none;
    }
    return peer.leaves_out(flow)                            ? FlowFault::left_out
           : path.view().status == PathView::Status::silent ? FlowFault::unanswered
                                                            : FlowFault::refused;
}

}  // namespace

PathManager::PathManager(const EndpointSettings& settings, const Published<EndpointRules>& rules,
                         const Ports& ports, WorkerLinks& links, PeerManager& peers,
                         EndpointLog& log)
    : settings_(settings),
      rules_(rules),
      ports_(ports),
      links_(links),
      context_(links.context),
      peers_(peers),
      log_(log),
      numbers_{settings.max_paths + 1},
      hash_(settings.hash_seed),
      cache_(settings.timers, settings.max_paths / 4 + 1024, settings.hash_seed),
      highest_opened_(links.workers()),
      slots_(end()),
      by_peer_(peers.end()),
      wheel_(end()) {
    if (settings.keeps_history) {
        histories_.emplace(end());
    }
    peers.listen({[this](Index peer, bool is_for_all) { wake(peer, is_for_all); },
                  [this](Index peer) { close_paths_of(peer); }});
}

void PathManager::take(unsigned worker, const report::PathOpened& opened) {
    const Index id = numbers_.of(worker, opened.first.path);
    const Index peer = peers_.id_of(worker, opened.peer);
    close(id);
    if (!peers_.is_open(peer)) {
        return;  // the worker does not yet know that the peer is closed
    }
    const FlowPath path{{cache_, peers_[peer], opened.key, settings_, context_.now},
                        opened.serial,
                        opened.first.egress.mtu(ports_)};
    std::construct_at(&slots_[id],
                      Slot{path, opened.key, opened.first.egress, opened.serial, peer});
    list_of(slots_[id]).append(id, sibling_links());
    if (histories_) {
        (*histories_)[id] = {};
    }
    highest_opened_[worker] = std::max(highest_opened_[worker], opened.first.path);
    context_.counters.add(counter::paths_open);
    take(worker, opened.first);
}

void PathManager::take(unsigned worker, const report::PathUsed& used) {
    const Index id = numbers_.of(worker, used.path);
    if (!is_open(id)) {
        return;
    }
    Slot& slot = slots_[id];
    if (!used.use.is_invitation) {
        slot.egress = used.egress;
    }
    if (used.use.is_helped) {
        peers_.on_help(slot.peer, used.egress);
    }
    if (used.use.resumes_help || used.use.follows_pause) {
        slot.published.reset();
    }
    if (used.check == report::PathUsed::Check::in_data) {
        expect_answer(id);
    }
    slot.path.on_use(environment(id), used, slot.egress.mtu(ports_));
    publish(id);
}

void PathManager::take(unsigned worker, const report::PathClosed& closed) {
    close(numbers_.of(worker, closed.path));
}

void PathManager::take(unsigned worker, const report::Answered& answered) {
    const Index id = numbers_.of(worker, answered.subject.index);
    const bool is_ours = is_open(id) && slots_[id].path.on_answer(environment(id), answered);
    context_.counters.add(is_ours ? counter::answer_accepted : counter::answer_unexpected);
    if (is_ours) {
        publish(id);
    }
}

void PathManager::take(unsigned worker, const report::IcmpError& error) {
    if (const Index id = numbers_.of(worker, error.subject.index); is_open(id)) {
        const bool is_ours = slots_[id].path.on_ptb(environment(id), error);
        context_.counters.add(is_ours ? counter::ptb_accepted : counter::ptb_rejected,
                              error.token.has_value());
        publish(id);
    }
}

void PathManager::close(Index id) noexcept {
    if (is_open(id)) {
        Slot& slot = slots_[id];
        slot.serial = 0;
        list_of(slot).remove(id, sibling_links());
        set_fault(slot, FlowFault::none);
        wheel_.cancel(id);
        context_.counters.subtract(counter::paths_open);
    }
}

void PathManager::close_paths_of(Index peer) noexcept {
    for (const IndexList* list : {&by_peer_[peer].awaiting_consent, &by_peer_[peer].others}) {
        while (list->oldest != 0) {
            close(list->oldest);
        }
    }
}

void PathManager::wake(Index peer, bool is_for_all) noexcept {
    const PeersPaths& both = by_peer_[peer];
    for (Index id : {both.awaiting_consent.oldest, is_for_all ? both.others.oldest : 0}) {
        for (; id != 0; id = slots_[id].siblings.newer) {
            if (!wheel_.is_deferred(id)) {
                wheel_.set(id, context_.now);
            }
        }
    }
}

TimePoint PathManager::serve(TimePoint latest) {
    constexpr size_t batch_size = 256;
    const TimePoint now = context_.now;
    for (size_t done = 0; done < batch_size; ++done) {
        const bool has_bandwidth = links_.next_probe() <= now;
        if (const Index waiting = has_bandwidth ? wheel_.first_deferred() : 0) {
            run_timer(waiting);
            continue;
        }
        const Index due = wheel_.first_due(now);
        if (due == 0) {
            return wheel_.next_due(
                std::min(latest, wheel_.first_deferred() != 0 ? links_.next_probe() : never));
        }
        if (!has_bandwidth && (*this)[due].machine().deadline() <= now) {
            context_.counters.add(counter::probe_deferred);
            wheel_.defer(due);
        } else {
            context_.counters.add(counter::timer_late, wheel_.lag(now) > 10ms - TimerWheel::tick);
            run_timer(due);
        }
    }
    return now;
}

size_t PathManager::probe_now(const std::optional<Prefix>& remote) {
    size_t count = 0;
    for (Index id = 0; id < end(); id = skip_unused(id + 1)) {
        if (is_listed(id) && (!remote || remote->contains(key(id).flow.destination_address()))) {
            slots_[id].path.probe_now(environment(id));
            publish(id);
            ++count;
        }
    }
    return count;
}

bool PathManager::has_rule(Index id) const noexcept {
    return !links_.is_stopping() &&
           rules_.get().first_rule(slots_[id].egress.inside, key(id).flow, true) != nullptr;
}

void PathManager::withdraw() {
    for (Index id = 0; id < end(); id = skip_unused(id + 1)) {
        if (is_open(id) && (*this)[id].last_announcement() > context_.now - 30s && !has_rule(id) &&
            peers_[slots_[id].peer].is_present()) {
            const u32 token = peering::FlowTokens::retraction(peers_.sending_key(slots_[id].peer));
            send(id, {0, token}, withdrawn_mrds);
            context_.counters.add(counter::withdrawal_sent);
        }
    }
}

peering::FlowTokens PathManager::tokens_of(Index id) const noexcept {
    return {peers_.sending_key(slots_[id].peer), hash_(key(id))};
}

void PathManager::run_timer(Index id) {
    wheel_.cancel(id);
    if (!has_rule(id)) {
        return set_fault(slots_[id], FlowFault::none);
    }
    if (const auto probe = slots_[id].path.poll(environment(id), tokens_of(id))) {
        send(id, *probe, probe->is_announcement ? std::optional{own_mrds} : std::nullopt);
        expect_answer(id);
        context_.counters.add(probe->is_announcement ? counter::announcement_sent
                                                     : counter::probe_sent);
    }
    publish(id);
}

void PathManager::expect_answer(Index id) noexcept {
    const Duration rtt = std::max(peers_[slots_[id].peer].rtt(), (*this)[id].machine().rtt());
    answers_due_ = std::max(answers_due_, context_.now + 2 * rtt + 20ms);
}

void PathManager::send(Index id, const dplpmtud::Probe& probe, std::optional<Mrds> mrds) {
    const Slot& slot = slots_[id];
    const EgressHeaders& egress = slot.egress;
    const peering::Peer& peer = peers_[slot.peer];
    const bool wraps = peer.is_present() ? peer.wraps() : slot.path.use().is_wrapped;
    dplpmtud::Probe inner = probe;
    inner.size -= std::min<u16>(probe.size, wraps ? peering::wrap_overhead : 0);
    const ProbePacket made = ProbePacket::probe({.flow = slot.key.flow,
                                                 .traffic_class = egress.traffic_class,
                                                 .flow_label = egress.flow_label},
                                                inner, egress.mtu(ports_), mrds);
    if (Packet* packet = egress.create(context_, made.size())) {
        packet->headers = made.write(packet->frame(), egress.link_size);
        wrap(context_, {&packet, 1}, wraps ? peers_.sending_key(slot.peer) : 0);
        links_.send(numbers_.worker(id), *packet);
    }
}

void PathManager::set_fault(Slot& slot, FlowFault fault) noexcept {
    const FlowFault before = std::exchange(slot.fault, fault);
    if (before == fault) {
        return;
    }
    const auto is_silence = [](FlowFault each) {
        return each != FlowFault::none && each != FlowFault::no_mrds;
    };
    if (is_silence(before)) {
        context_.counters.subtract(counter::paths_silent);
    }
    context_.counters.add(counter::paths_silent, is_silence(fault));
    peers_.on_flow_fault(slot.peer, before, fault, slot.key.flow.destination_port);
}

void PathManager::publish(Index id) {
    Slot& slot = slots_[id];
    const FlowPath& path = slot.path;
    peering::Peer& peer = peers_[slot.peer];
    const TimePoint now = context_.now;
    PathView view = path.view();
    view.awaits_peer = view.status == PathView::Status::refused && !peer.view().takes_probes;
    if (view != slot.published &&
        links_.publish(numbers_.worker(id), {numbers_.index(id), slot.serial, view})) {
        slot.published = view;
    }
    if (slot.awaits_consent != path.awaits_consent()) {
        list_of(slot).remove(id, sibling_links());
        slot.awaits_consent = path.awaits_consent();
        list_of(slot).append(id, sibling_links());
    }
    if (slot.awaits_consent) {
        peer.confirm();
    }
    context_.counters.add(counter::path_inherited,
                          path.has_inherited() && !std::exchange(slot.counts_as_inherited, true));
    log_.path(slot.key, path, slot.logged);

    // An idle path is not probed, so its fault expires at `stale_at`.
    const bool is_silent = path.state() == dplpmtud::State::disabled &&
                           peer.state(now) != peering::Peer::State::unknown;
    const TimePoint stale_at =
        path.last_help() + std::max<Duration>(30s, 2 * settings_.timers.data_interval());
    set_fault(slot, path.wants_help() && now < stale_at
                        ? fault_of(path, slot.key.flow, peer, is_silent)
                        : FlowFault::none);
    // Record only settled sizes, since the one in use during a search is not the path MTU.
    if (histories_ && path.is_listed() && (is_silent || view.is_settled)) {
        (*histories_)[id].record(now, is_silent ? 0 : view.size);
    }
    const TimePoint due =
        std::min({path.deadline(environment(id)), has_problem(id) ? stale_at : never,
                  view != slot.published ? now + 1ms : never});
    if (!wheel_.is_deferred(id)) {
        due != never ? wheel_.set(id, std::max(due, now)) : wheel_.cancel(id);
    }
    peers_.publish(slot.peer);
}

}  // namespace surplus
