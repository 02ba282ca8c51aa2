#include "protocol/dplpmtud/pmtu_cache.hpp"

namespace surplus::dplpmtud {
namespace {

using namespace std::chrono_literals;
using Action = PmtuCache::Directive::Action;

/// Where flows differ, the smallest size found within this time is the one to probe first.
constexpr Duration smallest_size_lifetime = 1min;
/// The first probes take this long before their last PROBE_TIMER.
constexpr Duration first_probes = 200ms;

u32 mark_of(u64 service) noexcept {
    return static_cast<u32>(service >> 32) | 1;
}

}  // namespace

PmtuCache::PmtuCache(const Settings& settings, u32 capacity, Duration lifetime, u64 hash_seed)
    : settings_(settings), lifetime_(lifetime), hash_(hash_seed), services_(capacity) {}

PmtuCache::Services PmtuCache::services_of(const PathKey& key) const noexcept {
    PathKey remote = key;
    PathKey local = key;
    remote.flow.source_port = local.flow.destination_port = 0;
    return {{hash_(hash_(remote), 0), hash_(hash_(local), 1)},
            key.flow.source_port < key.flow.destination_port ? 2U : 1U};
}

PmtuCache::Service* PmtuCache::find(u64 service) noexcept {
    const Index index = services_.find(service, service);
    if (index == 0) {
        return nullptr;
    }
    services_.make_newest(index);
    return &services_[index];
}

PmtuCache::Directive PmtuCache::next_action(const PathKey& key, FlowStatus status, Backoff& own,
                                            TimePoint now) noexcept {
    const Services services = services_of(key);
    const bool is_new = status == FlowStatus::fresh || status == FlowStatus::waiting;
    const std::optional<Estimate> known = estimate(services, now);
    for (const u64 each : services.shared()) {
        Service* service = find(each);
        if (service == nullptr || (known && !service->is_silent)) {
            continue;
        }
        if (now < service->probing_until &&
            (status == FlowStatus::waiting || !service->is_unanswered)) {
            return {.action = Action::wait, .was_silent = service->is_silent};
        }
        if (service->is_silent) {
            mark_silence(each, true);
            Directive directive = next_retry(key, service->backoff, now);
            directive.is_shared = true;
            own = service->backoff;  // in case the entry has to give way
            return directive.action == Action::start ? claim(services, directive, now) : directive;
        }
    }
    if (known && status != FlowStatus::silent) {
        return {.action = Action::start, .estimate = *known, .was_silent = !is_new};
    }
    return is_new ? claim(services, {Action::start}, now) : next_retry(key, own, now);
}

std::optional<Estimate> PmtuCache::estimate(const Services& services, TimePoint now) noexcept {
    for (const u64 each : services.all) {
        const Service* service = find(each);
        if (service != nullptr && service->answered != long_ago && !service->is_silent) {
            return Estimate{service->size, std::chrono::microseconds{service->rtt_microseconds},
                            now - service->searched < settings_.raise_timer};
        }
    }
    return std::nullopt;
}

PmtuCache::Directive PmtuCache::next_retry(const PathKey& key, Backoff& backoff,
                                           TimePoint now) noexcept {
    PeerActivity activity;
    const u64 host = host_of(key);
    if (const Index index = options_received_.find(host, host)) {
        activity.option = options_received_[index].time;
    }
    for (const Site& site : sites_) {
        if (site.prefix.contains(key.flow.destination_address())) {
            activity.traffic = std::max(activity.traffic, site.activity.traffic);
            activity.request = std::max(activity.request, site.activity.request);
        }
    }
    const Backoff::Retry retry = backoff.next_retry(now, activity, settings_, lifetime_);
    mark_host(key, backoff);
    switch (retry) {
    case Backoff::Retry::none: return {Action::stay_silent};
    case Backoff::Retry::start_again: return {.action = Action::start, .was_silent = true};
    default:
        return {.action = Action::probe_once,
                .attempt = backoff.attempt(),
                .is_early_probe = retry == Backoff::Retry::early_probe};
    }
}

/// The flow that gets `advice` probes for all that come while it does.
PmtuCache::Directive PmtuCache::claim(const Services& services, Directive directive,
                                      TimePoint now) noexcept {
    for (const u64 each : services.shared()) {
        Service& service = services_.touch(each, each);
        service.probing_until = now + first_probes + settings_.probe_timer;
        service.is_unanswered = false;
    }
    return directive;
}

void PmtuCache::on_answer(const PathKey& key, u16 size, bool is_exact, Duration rtt,
                          TimePoint now) noexcept {
    for (const u64 each : services_of(key).all) {
        Service& service = services_.touch(each, each);
        if (is_exact && (size <= service.size || now - service.searched > smallest_size_lifetime)) {
            service.size = size;
            service.searched = now;
        } else if (service.searched == long_ago) {
            service.size = std::max(service.size, size);
        }
        service = {.answered = now,
                   .searched = service.searched,
                   .rtt_microseconds = static_cast<u32>(rtt / 1us),
                   .size = service.size};
        mark_silence(each, false);
    }
}

void PmtuCache::retract(const PathKey& key, u16 size) noexcept {
    for (const u64 each : services_of(key).all) {
        if (Service* service = find(each); service != nullptr && service->size == size) {
            service->searched = long_ago;
        }
    }
}

void PmtuCache::on_silence(const PathKey& key, TimePoint now) noexcept {
    Backoff first;
    first.begin(now, settings_);
    mark_host(key, first);
    const Services services = services_of(key);
    for (const u64 each : services.shared()) {
        Service& service = services_.touch(each, each);
        service.silent_flows = std::min<u8>(service.silent_flows + 1, 2);
        const bool is_gone =
            service.answered == long_ago ||
            (service.silent_flows == 2 && now - service.answered > settings_.probe_timer);
        // One of many flows that find a peer gone must not start its back-off over again.
        if (is_gone && (!service.is_silent || !service.is_unanswered)) {
            service.is_silent = service.is_unanswered = true;
            service.backoff.begin(now, settings_);
            mark_silence(each, true);
        }
    }
}

void PmtuCache::on_option(const PathKey& key, std::optional<Mrds> mrds, TimePoint now) noexcept {
    const u64 host = host_of(key);
    options_received_.touch(host, host).time = now;
    if (mrds) {
        options_received_.touch(hash_(key), hash_(key)) = {now, mrds};
    }
}

std::optional<Mrds> PmtuCache::mrds(const PathKey& key) const noexcept {
    const Index index = options_received_.find(hash_(key), hash_(key));
    return index != 0 ? options_received_[index].mrds : std::nullopt;
}

PeerActivity& PmtuCache::activity_of(const Prefix& site) {
    constexpr size_t most_sites = 512;
    const auto known = std::ranges::find(sites_, site, &Site::prefix);
    if (known != sites_.end()) {
        return known->activity;
    }
    if (sites_.size() == most_sites) {
        sites_.erase(sites_.begin());
    }
    return sites_.emplace_back(Site{site, {}}).activity;
}

void PmtuCache::on_traffic_after_pause(const Prefix& site, TimePoint now) {
    activity_of(site).traffic = now;
}

void PmtuCache::on_request_to_probe(const Prefix& site, TimePoint now) {
    activity_of(site).request = now;
}

void PmtuCache::mark_silence(u64 service, bool is_silent) noexcept {
    std::atomic<u32>& mark = marks_[service % mark_count];
    if ((mark.load(std::memory_order_relaxed) == mark_of(service)) != is_silent) {
        mark.store(is_silent ? mark_of(service) : 0, std::memory_order_relaxed);
    }
}

void PmtuCache::mark_host(const PathKey& key, const Backoff& backoff) noexcept {
    Relaxed<TimePoint>& until = silent_hosts_[host_of(key) % host_count];
    until = std::max<TimePoint>(until, backoff.forgotten_at(lifetime_));
    last_silent_host_ = std::max<TimePoint>(last_silent_host_, until);
}

bool PmtuCache::knows_silence(const PathKey& key) const noexcept {
    const Services services = services_of(key);
    return std::ranges::any_of(services.shared(), [&](u64 service) {
        return marks_[service % mark_count].load(std::memory_order_relaxed) == mark_of(service);
    });
}

}  // namespace surplus::dplpmtud
