#include "nodes/endpoint/paths.hpp"

namespace surplus::nodes {

using namespace std::chrono_literals;
using Status = PathView::Status;

[[gnu::noinline]] Index Paths::open(Index peer, PathKey key, const Datagram& datagram) noexcept {
    const Index path = insert(peer, key);
    if (path != 0) {
        PathEntry& entry = table_[path];
        entry.helped = datagram.is_helped ? entry.used : entry.helped;
        reporter_.send(report::PathOpened{use_of(path, datagram), key, entry.serial, peer});
    }
    return path;
}

/// On success the ring has room for a `PathOpened`, which the caller must send.
Index Paths::insert(Index peer, const PathKey& key) noexcept {
    const u64 key_hash = hash_(key);
    const Index orphan = table_.find(key, key_hash);
    if (peer == 0 || (orphan != 0 && table_[orphan].held != 0)) {
        return 0;
    }
    if (!reporter_.has_room()) {
        context_.counters.add(counter::control_ring_full);
        return 0;
    }
    if (orphan != 0) {
        erase(orphan);
    } else if (!make_room()) {
        context_.counters.add(counter::path_table_full);
        return 0;
    }
    const Index path = table_.insert(key, key_hash);
    PathEntry& entry = table_[path];
    entry.peer = peer;
    entry.peer_serial = peers_[peer].serial;
    entry.serial = serial_ = std::max(serial_ + 1, 1U);
    entry.opened = entry.used = entry.reported = entry.checked = Moment{context_.now};
    entry.helped = entry.invited = entry.opened.long_before();
    return path;
}

// Evicts a flow that has been quiet for a second, or for longer than it was active. No report is
// needed: the next `PathOpened` has the same index.
bool Paths::make_room() noexcept {
    constexpr int most_tries = 16;
    for (int tries = 0; table_.full() && tries < most_tries; ++tries) {
        const Index oldest = table_.oldest();
        const PathEntry& entry = table_[oldest];
        if (entry.held == 0 && Moment{context_.now} - entry.used >=
                                   std::min<Duration>(entry.used - entry.opened, 1s)) {
            context_.counters.add(counter::path_evicted);
            erase(oldest);
        } else {
            table_.make_newest(oldest);
        }
    }
    return !table_.full();
}

void Paths::erase(Index path) noexcept {
    table_[path].serial = 0;
    table_.erase(path);
}

report::PathUsed Paths::use_of(Index path, const Datagram& datagram) noexcept {
    PathEntry& entry = table_[path];
    const EndpointRule& rule = datagram.rule;
    entry.reported = Moment{context_.now};
    entry.has_reported_help = datagram.is_helped;
    table_.make_newest(path);
    if (datagram.is_helped) {
        peers_.renew(entry.peer);
    }
    return {path,
            EgressHeaders::of(datagram.packet, false),
            {.demand = datagram.demand,
             .is_large = datagram.is_large,
             .is_helped = datagram.is_helped,
             .is_invited = is_invited(path),
             .is_wrapped = entry.is_wrapped,
             .is_trusted = rule.is_trusted(),
             .forces_options = rule.forces_options(),
             .needs_exact_size = rule.sends_ptb}};
}

// After a long pause the view is marked stale, so datagrams wait for the control core's update.
[[gnu::noinline]] void Paths::report_use(Index path, const Datagram& datagram) noexcept {
    PathEntry& entry = table_[path];
    const Moment now{context_.now};
    report::PathUsed used = use_of(path, datagram);
    used.use.resumes_help = datagram.is_helped && now - entry.helped >= settings_.longest_pause();
    used.use.follows_pause = now - entry.used >= settings_.longest_pause();
    if (!reporter_.send(used)) {
        return;
    }
    if (used.use.resumes_help && entry.view.status == Status::answers) {
        entry.view.status = Status::revalidating;
    }
    if (used.use.resumes_help || used.use.follows_pause) {
        entry.wait_began = never;
    }
    entry.view.is_announced = entry.view.is_announced && !used.use.follows_pause;
}

[[gnu::noinline]] void Paths::invite(Index peer, const PathKey& key, Packet& probe, bool is_wrapped,
                                     bool is_proven) noexcept {
    constexpr Rate stranger_rate = Rate::per_second(1000, 1000);
    Index path = find(key);
    const bool is_new = path == 0;
    const bool was_invited = is_invited(path);
    if (is_new && (is_proven || (!table_.full() && strangers_.take(stranger_rate, context_.now)))) {
        path = insert(peer, key);
    }
    if (path == 0) {
        return;
    }
    PathEntry& entry = table_[path];
    entry.invited = entry.used = Moment{context_.now};
    entry.is_wrapped = is_proven ? is_wrapped : entry.is_wrapped;
    table_.make_newest(path);
    peers_.renew(peer);
    const report::PathUsed used{
        path,
        EgressHeaders::of(probe, true),
        {.is_invitation = true, .is_invited = true, .is_wrapped = entry.is_wrapped}};
    if (is_new) {
        reporter_.send(report::PathOpened{used, key, entry.serial, peer});
    } else if (!was_invited) {
        reporter_.offer(used);
    }
}

// A separate probe leaves the data untouched, so it is preferred if it adds under 2% of the bytes.
[[gnu::noinline]] Paths::Check Paths::choose_check(PathEntry& entry) noexcept {
    // Well within a peer's default answer rate. Beyond it, flows rely on `confirm-timer`.
    constexpr Rate check_rate = Rate::per_second(20000, 2000);
    constexpr size_t affordable = 64;
    const bool is_busy = entry.datagrams == 3;
    if (is_busy && entry.view.check_interval != 0 && checks_.take(check_rate, context_.now)) {
        return entry.bytes >= affordable * entry.view.size ? Check::by_probe : Check::in_data;
    }
    if (is_busy || Moment{context_.now} - entry.checked > 1s) {
        begin_period(entry);
    }
    return Check::not_now;
}

void Paths::begin_period(PathEntry& entry) noexcept {
    entry.checked = Moment{context_.now};
    entry.bytes = entry.largest_packet = entry.datagrams = 0;
    entry.any_split = false;
}

u32 Paths::token_for(Index path) noexcept {
    return peering::FlowTokens{peers_[table_[path].peer].sending_key(), hash_(table_.key(path))}.at(
        context_.now, peering::FlowTokens::Source::data);
}

[[gnu::noinline]] void Paths::report_check(Index path, const Datagram& datagram, Check check,
                                           u32 token, size_t size) noexcept {
    begin_period(table_[path]);
    context_.counters.add(counter::probe_in_data, check == Check::in_data);
    report::PathUsed used = use_of(path, datagram);
    std::tie(used.check, used.token, used.size) = std::tuple{check, token, static_cast<u16>(size)};
    reporter_.send(used);
}

void Paths::apply(Index path, u32 serial, const PathView& view) noexcept {
    PathEntry& entry = table_[path];
    if (entry.serial != serial) {
        return;
    }
    // Re-arm the timeout only on a change of state, so that no flow waits twice for one reason.
    if (view.is_decided(true) || (entry.view.is_decided(false) && !view.is_decided(false)) ||
        view.is_announced != entry.view.is_announced) {
        entry.wait_began = never;
    }
    if (view.status == Status::silent && entry.view.status != Status::silent) {
        entry.invited = Moment{context_.now}.long_before();
    }
    entry.view = view;
}

void Paths::expire(size_t limit) noexcept {
    for (; limit != 0 && table_.size() != 0 && reporter_.has_room(); --limit) {
        const Index oldest = table_.oldest();
        if (table_[oldest].held != 0 ||
            Moment{context_.now} - table_[oldest].used < settings_.idle_timeout) {
            return;
        }
        reporter_.send(report::PathClosed{oldest});
        erase(oldest);
    }
}

}  // namespace surplus::nodes
