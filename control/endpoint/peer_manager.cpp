#include "control/endpoint/peer_manager.hpp"

#include "protocol/ip/ip_fragmenter.hpp"
#include "protocol/udp_options/probing.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;
using peering::Greeting;
using MessageForm = peering::Message::Form;

/// The limit on greetings to addresses that have never returned a token.
constexpr Rate greeting_cap = Rate::per_second(100, 200);

}  // namespace

PeerManager::PeerManager(const EndpointSettings& settings, const Published<EndpointRules>& rules,
                         const Ports& ports, WorkerLinks& links, EndpointLog& log,
                         TellKernel tell_kernel)
    : settings_(settings),
      rules_(rules),
      ports_(ports),
      links_(links),
      context_(links.context),
      log_(log),
      tell_kernel_(std::move(tell_kernel)),
      numbers_{settings.max_peers + 1},
      keys_(settings.own_keys()),
      hash_(settings.hash_seed),
      slots_(end()),
      wheel_(end()),
      next_fragment_id_(static_cast<u16>(hash_(settings.hash_seed))) {}

void PeerManager::take(unsigned worker, const report::PeerOpened& opened) {
    const Index id = id_of(worker, opened.first.peer);
    const Family family = opened.hosts.flow.family;
    close(id, opened.earlier);
    std::construct_at(&slots_[id], Slot{{settings_, family, opened.port, context_.now},
                                        opened.hosts,
                                        opened.first.egress,
                                        opened.serial,
                                        peering::first_view(settings_, family),
                                        {opened.earlier, context_.now}});
    directory_.open(opened.hosts.flow.destination_address(), id, opened.earlier);
    context_.counters.add(counter::peers_open);
    take(worker, opened.first);
}

void PeerManager::take(unsigned worker, const report::PeerUsed& used) {
    if (const Index id = id_of(worker, used.peer); is_open(id)) {
        slots_[id].egress = used.egress;
        if (follow_rules(id)) {
            slots_[id].peer.on_use(used.use, context_.now);
            publish(id);
        }
    }
}

void PeerManager::on_help(Index id, const EgressHeaders& egress) {
    slots_[id].egress = egress;
    slots_[id].peer.on_use({.is_traffic = true, .is_large = true}, context_.now);
}

// Sets the peer's timer to update the diagnosis, in case the caller does not publish the peer.
void PeerManager::on_flow_fault(Index id, PeerEvidence::FlowFault before,
                                PeerEvidence::FlowFault after, u16 port) noexcept {
    if (is_open(id)) {
        slots_[id].evidence.on_flow(before, after, port, context_.now);
        wheel_.set(id, context_.now);
    }
}

void PeerManager::take(unsigned worker, const report::PeerClosed& closed) {
    close(id_of(worker, closed.peer), closed.counts);
}

void PeerManager::take(unsigned worker, const report::Greeted& greeted) {
    if (const Index id = id_of(worker, greeted.peer); is_open(id)) {
        slots_[id].peer.on_greeting(greeted.greeting, greeted.is_authentic, context_.now);
        publish_news(id);
    }
}

void PeerManager::take(unsigned worker, const report::Retracted& retracted) {
    if (const Index id = id_of(worker, retracted.peer); is_open(id)) {
        slots_[id].evidence.on_retraction(context_.now);
        publish(id);
    }
}

void PeerManager::take(unsigned worker, const report::Answered& answered) {
    if (const Index id = id_of(worker, answered.subject.index); is_open(id)) {
        slots_[id].peer.on_answer(answered.subject.kind == report::Subject::Kind::port_zero,
                                  answered.token, answered.mrds, answered.hints, context_.now);
        publish_news(id);
    }
}

void PeerManager::take(unsigned worker, const report::IcmpError& error) {
    const Index id = id_of(worker, error.subject.index);
    if (!is_open(id)) {
        return;
    }
    peering::Peer& peer = slots_[id].peer;
    if (error.mtu) {
        context_.counters.add(counter::ptb_accepted,
                              peer.on_ptb(error.token, *error.mtu, context_.now));
    } else {
        peer.on_refusal(error.subject.kind == report::Subject::Kind::port_zero, error.token,
                        context_.now);
        if (error.subject.kind == report::Subject::Kind::peer_port) {
            slots_[id].evidence.on_refusal(error.refusal);
        }
    }
    publish_news(id);
}

void PeerManager::close(Index id, Helped<u64> counts) {
    Slot& slot = slots_[id];
    if (std::exchange(slot.serial, 0) == 0) {
        return;
    }
    listener_.on_close(id);
    if (!slot.published.lists_flows) {
        tell_kernel_(slot.hosts.flow, nullptr);
    }
    wheel_.cancel(id);
    directory_.close(slot.hosts.flow.destination_address(), {slot.condition, id}, counts);
    context_.counters.subtract(counter::peers_open);
}

bool PeerManager::follow_rules(Index id) {
    Slot& slot = slots_[id];
    const Coverage coverage = rules_.get().coverage_of(slot.egress.inside, slot.hosts.flow);
    if (!coverage.ports.empty()) {
        const u16 mtu =
            std::min(slot.egress.mtu(ports_), slot.egress.host_mtu(ports_, settings_.is_host));
        slot.peer.set_local({mtu, coverage.is_named, coverage.wraps}, context_.now);
        slot.evidence.set_rules(coverage);
    } else if (!links_.is_withdrawing() &&
               links_.publish(numbers_.worker(id),
                              {numbers_.index(id), slot.serial, Update::ClosePeer{}})) {
        close(id, counts_of(id));
    } else {
        wheel_.set(id, context_.now + 100ms);
    }
    return !coverage.ports.empty();
}

// Only sets each peer's timer, so that the work is done in batches.
void PeerManager::follow_rules() {
    for (const auto& [address, remote] : directory_.by_address()) {
        for (const auto& [condition, id] : remote.pairs) {
            wheel_.set(id, context_.now);
        }
    }
}

// The greetings are sent later, by each peer's timer.
void PeerManager::probe_now(const std::optional<Prefix>& prefix) {
    for (const auto& [address, remote] : directory_.by_address()) {
        for (const auto& [condition, id] : remote.pairs) {
            if (!prefix || prefix->contains(address)) {
                slots_[id].peer.probe_now(context_.now);
                wheel_.set(id, context_.now);
            }
        }
    }
}

Helped<u64> PeerManager::counts_of(Index id) const noexcept {
    const auto& counts = links_.channel(numbers_.worker(id)).helped[numbers_.index(id)];
    return {counts.out, counts.in};
}

std::pair<u16, Duration> PeerManager::measurements(
    const PeerDirectory::Remote& remote) const noexcept {
    const peering::Peer& peer = slots_[remote.representative()].peer;
    return remote.condition.state < PeerState::stopped ? std::pair{peer.pmtu(), peer.rtt()}
                                                       : std::pair<u16, Duration>{};
}

Helped<u64> PeerManager::helped(const PeerDirectory::Remote& remote) const noexcept {
    Helped<u64> total = remote.offset;
    for (const auto& [condition, id] : remote.pairs) {
        const auto [out, in] = counts_of(id);
        total = {total.out + out, total.in + in};
    }
    return total;
}

PeerEvidence::Explanation PeerManager::explain(const PeerDirectory::Remote& remote,
                                               bool shows_addresses) const {
    const Slot& slot = slots_[remote.representative()];
    return slot.evidence.explain(
        remote.condition, slot.peer,
        shows_addresses ? to_string(slot.hosts.flow.source_address()) : "the local host",
        settings_.peer_port);
}

bool PeerManager::assess(Index id) {
    Slot& slot = slots_[id];
    const PeerCondition before =
        std::exchange(slot.condition, slot.evidence.assess(slot.peer, counts_of(id), context_.now));
    PeerDirectory::Remote& remote =
        directory_.update(slot.hosts.flow.destination_address(), {before, id}, slot.condition);
    const Slot& representative = slots_[remote.representative()];
    log_.peer(representative.hosts, representative.peer, remote.condition, remote.logged,
              [&] { return explain(remote, true).sentences(); });
    return slot.condition.state != before.state;
}

peering::Key PeerManager::sending_key(Index id) const noexcept {
    const peering::Key key = slots_[id].peer.key();
    return key != 0 ? key : keys_.for_hosts(slots_[id].hosts);
}

TimePoint PeerManager::serve(TimePoint latest) {
    constexpr size_t batch_size = 256;
    for (size_t done = 0; done < batch_size; ++done) {
        const Index due = wheel_.first_due(context_.now);
        if (due == 0) {
            return wheel_.next_due(latest);
        }
        run_timer(due);
    }
    return context_.now;
}

// Separate caps keep forged packets from starving real peers. They can drain only the last cap, or
// also the second if a local server replies to them with large datagrams.
TokenBucket& PeerManager::cap_of(const peering::Peer& peer) noexcept {
    return caps_[peer.local().is_named ? 0 : peer.has_large_datagrams(context_.now) ? 1 : 2];
}

void PeerManager::run_timer(Index id) {
    Slot& slot = slots_[id];
    const TimePoint now = context_.now;
    wheel_.cancel(id);
    if (links_.is_stopping() || !follow_rules(id)) {
        return;
    }
    if (slot.published.is_present && links_.next_probe() > now) {
        return wheel_.set(id, links_.next_probe());
    }
    peering::Peer::Outbox room{};
    const std::span<const peering::Message> messages =
        slot.peer.poll(now, {sending_key(id), hash_(slot.hosts)}, room);
    const bool is_capped = !messages.empty() && !slot.published.is_proven;
    if (is_capped && !cap_of(slot.peer).take(greeting_cap, now)) {
        context_.counters.add(counter::greeting_withheld);
        slot.peer.on_refusal(false, {}, now);
        slot.peer.on_refusal(true, {}, now);
    } else {
        slot.is_capped |= is_capped;
        if (!messages.empty()) {
            slot.evidence.on_greeting();
        }
        for (const peering::Message& message : messages) {
            send(id, message);
        }
    }
    publish_news(id);
}

void PeerManager::send(Index id, const peering::Message& message) {
    const Slot& slot = slots_[id];
    const EgressHeaders& egress = slot.egress;
    Flow flow = slot.hosts.flow;
    message.form == MessageForm::port_zero_probe
        ? flow.set_ports(peering::port_zero_source, 0, flow.family)
        : flow.set_ports(slot.peer.port(), settings_.peer_port, flow.family);
    if (message.form >= MessageForm::probe) {
        const ProbePacket probe = ProbePacket::probe({flow}, message.probe, egress.mtu(ports_));
        if (Packet* packet = egress.create(context_, probe.size())) {
            packet->headers = probe.write(packet->frame(), egress.link_size);
            transmit(id, *packet);
        }
        return;
    }
    Greeting greeting = slot.peer.greeting();
    greeting.token = message.probe.token;
    greeting.own_key = keys_.for_hosts(slot.hosts);
    greeting.set(Greeting::wants_echo, message.wants_echo);
    greeting.set(Greeting::fragmented, message.form == MessageForm::fragments);
    const size_t size =
        std::max<size_t>(message.probe.size, peering::smallest_greeting(flow.family));
    if (greeting.has(Greeting::fragmented)) {
        send_fragments(id, flow, greeting, size);
    } else if (Packet* packet = egress.create(context_, size)) {
        packet->headers =
            peering::write_greeting(packet->frame(), egress.link_size, flow, greeting);
        transmit(id, *packet);
    }
}

void PeerManager::send_fragments(Index id, const Flow& flow, const Greeting& greeting, size_t mtu) {
    using Sizes = peering::FragmentedSizes;
    const EgressHeaders& egress = slots_[id].egress;
    whole_greeting_.resize(
        std::min(Sizes::whole(flow.family, mtu, Sizes::greeting_tail), max_length));
    const Headers headers = peering::write_greeting(whole_greeting_, 0, flow, greeting);
    const IpFragmenter fragmenter{whole_greeting_, headers, headers.payload(Bytes{whole_greeting_}),
                                  mtu, ++next_fragment_id_};
    for (size_t index = 0; index < fragmenter.count(); ++index) {
        if (Packet* packet = egress.create(context_, fragmenter.size(index))) {
            fragmenter.write(index, packet->frame().subspan(egress.link_size));
            packet->headers = walk_ip(packet->frame(), egress.link_size);
            transmit(id, *packet);
        }
    }
}

void PeerManager::transmit(Index id, Packet& packet) {
    context_.counters.add(counter::greeting_sent);
    links_.send(numbers_.worker(id), packet);
}

void PeerManager::publish_news(Index id) {
    publish(id);
    listener_.on_news(id, false);
}

void PeerManager::publish(Index id) {
    Slot& slot = slots_[id];
    const TimePoint now = context_.now;
    const peering::PeerView before = slot.published;
    const peering::PeerView view = slot.peer.view();
    const bool is_published =
        view == before ||
        links_.publish(numbers_.worker(id), {numbers_.index(id), slot.serial, view});
    slot.published = is_published ? view : before;
    if (view.is_proven && std::exchange(slot.is_capped, false)) {
        cap_of(slot.peer).spend(-greeting_cap.interval, now);  // refund, since the peer is real
    }
    if (slot.published != before && !(view.lists_flows && before.lists_flows)) {
        tell_kernel_(slot.hosts.flow, view.lists_flows ? nullptr : &view);
    }
    const auto for_flows = [](const peering::PeerView& each) {
        return std::tuple{each.key,          each.is_present,  each.wraps,
                          each.takes_probes, each.has_stopped, each.announces};
    };
    if (assess(id) || for_flows(view) != for_flows(before) || slot.peer.epoch() != slot.epoch) {
        slot.epoch = slot.peer.epoch();
        listener_.on_news(id, true);
    }
    const TimePoint due =
        std::min({slot.peer.deadline(), slot.peer.state_expiry(now), slot.evidence.expiry(now)});
    wheel_.set(id, std::max(now, is_published ? due : now + 1ms));
}

}  // namespace surplus
