#include "nodes/endpoint/peers.hpp"

namespace surplus::nodes {

using namespace std::chrono_literals;

Peers::Peers(Context& context, Reporter& reporter, Channel& channel,
             const EndpointSettings& settings)
    : context_(context),
      reporter_(reporter),
      helped_(channel.helped),
      settings_(settings),
      hash_(settings.hash_seed),
      keys_(settings.own_keys()),
      table_(settings.max_peers) {
    table_[0].view.size = UINT16_MAX;
}

[[gnu::noinline]] Index Peers::insert(PathKey flow, const Sample& sample, bool is_proven) noexcept {
    constexpr Rate stranger_rate = Rate::per_second(1000, 1000);
    if (sample.is_inbound && !is_proven && !strangers_.take(stranger_rate, context_.now)) {
        return 0;
    }
    if (!reporter_.has_room() || !make_room()) {
        context_.counters.add(counter::peer_table_full);
        return 0;
    }
    const PathKey hosts = peering::hosts_of(flow);
    const Index peer = table_.insert(hosts, hash_(hosts));
    PeerEntry& entry = table_[peer];
    entry.view = peering::first_view(settings_, hosts.flow.family);
    entry.serial = serial_ = std::max(serial_ + 1, 1U);
    entry.reported = Moment{context_.now};
    entry.own_key = keys_.for_hosts(hosts);
    // A source port above Linux's ephemeral range. It must not be `peer_port`, or a NAT that has
    // let the peer's greeting out would let ours in.
    entry.port = static_cast<u16>(61000 + hash_(entry.own_key, entry.serial) % 4500);
    entry.port = static_cast<u16>(entry.port + (entry.port == settings_.peer_port));
    unproven_.append(peer, unproven_links());
    reporter_.send(report::PeerOpened{
        {peer, EgressHeaders::of(sample.packet, sample.is_inbound), {.is_traffic = true}},
        hosts,
        entry.serial,
        entry.port,
        {helped_[peer].out, helped_[peer].in}});
    return peer;
}

/// An eviction needs no report: the next `PeerOpened` has the same index.
bool Peers::make_room() noexcept {
    if (!table_.full()) {
        return true;
    }
    const Index oldest = unproven_.oldest != 0 ? unproven_.oldest : table_.oldest();
    if (table_[oldest].view.is_proven && Moment{context_.now} - table_[oldest].reported < 1min) {
        return false;
    }
    erase(oldest);
    return true;
}

void Peers::erase(Index peer) noexcept {
    if (!table_[peer].view.is_proven) {
        unproven_.remove(peer, unproven_links());
    }
    table_[peer].serial = 0;
    table_.erase(peer);
}

[[gnu::noinline]] void Peers::report(Index peer, const Sample& sample, peering::Use use) noexcept {
    PeerEntry& entry = table_[peer];
    use.is_inbound = sample.is_inbound;
    use.is_large = entry.relying != 0;
    use.is_busy = std::exchange(entry.relying, 0) == busy;
    use.has_fragments = std::exchange(entry.has_fragments, false);
    renew(peer);
    if (peer != 0 && (entry.view.is_proven || reporter_.has_room())) {
        reporter_.send(
            report::PeerUsed{peer, EgressHeaders::of(sample.packet, sample.is_inbound), use});
    }
}

void Peers::renew(Index peer) noexcept {
    table_[peer].reported = Moment{context_.now};
    if (peer == 0) {
        return;
    }
    table_.make_newest(peer);
    if (!table_[peer].view.is_proven) {
        unproven_.remove(peer, unproven_links());
        unproven_.append(peer, unproven_links());
    }
}

void Peers::apply(Index peer, u32 serial, const peering::PeerView& view) noexcept {
    PeerEntry& entry = table_[peer];
    if (entry.serial != serial) {
        return;
    }
    if (view.is_proven && !entry.view.is_proven) {
        unproven_.remove(peer, unproven_links());
    }
    // Record an expired wait now, so that a longer timeout in the new view cannot revive it.
    entry.has_waited |= entry.wait_began <= context_.now - entry.view.wait_ms * 1ms;
    entry.view = view;
}

void Peers::close(Index peer, u32 serial) noexcept {
    if (table_[peer].serial == serial) {
        erase(peer);
    }
}

void Peers::expire(size_t limit) noexcept {
    for (; limit != 0 && table_.size() != 0 && reporter_.has_room(); --limit) {
        const Index oldest = table_.oldest();
        // The extra second lets the peer's paths expire first.
        if (Moment{context_.now} - table_[oldest].reported < settings_.idle_timeout + 1s) {
            return;
        }
        reporter_.send(report::PeerClosed{oldest, {helped_[oldest].out, helped_[oldest].in}});
        erase(oldest);
    }
}

}  // namespace surplus::nodes
