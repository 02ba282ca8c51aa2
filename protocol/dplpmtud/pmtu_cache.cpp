#include "protocol/dplpmtud/pmtu_cache.hpp"

namespace surplus::dplpmtud {

using namespace std::chrono_literals;

PmtuCache::PmtuCache(const Settings& settings, u32 capacity, u64 hash_seed)
    : settings_(settings), hash_(hash_seed), services_(capacity) {}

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

Estimate PmtuCache::estimate(const PathKey& key, TimePoint now) noexcept {
    for (const u64 each : services_of(key).all) {
        if (const Service* service = find(each); service != nullptr && service->size != 0) {
            return {service->size, {}, now - service->searched < settings_.raise_timer};
        }
    }
    return {};
}

Backoff* PmtuCache::silence(const PathKey& key, u8 epoch) noexcept {
    const Services services = services_of(key);
    for (const u64 each : services.shared()) {
        if (Service* service = find(each); service != nullptr && service->silent_in == epoch) {
            return &service->backoff;
        }
    }
    return nullptr;
}

bool PmtuCache::take_turn(const PathKey& key, TimePoint now) noexcept {
    const Services services = services_of(key);
    for (const u64 each : services.shared()) {
        const Service* service = find(each);
        if (service != nullptr && (service->answered != long_ago || now < service->probing_until)) {
            return service->answered != long_ago;
        }
    }
    for (const u64 each : services.shared()) {
        services_.touch(each, each).probing_until = now + 2 * settings_.probe_timer;
    }
    return true;
}

void PmtuCache::on_answer(const PathKey& key, u16 size, bool is_exact, TimePoint now) noexcept {
    // Where flows differ, the smallest size found within this time is the one to probe first.
    constexpr Duration smallest_size_lifetime = 1min;
    for (const u64 each : services_of(key).all) {
        Service& service = services_.touch(each, each);
        if (is_exact && (size <= service.size || now - service.searched > smallest_size_lifetime)) {
            service.size = size;
            service.searched = now;
        } else if (service.searched == long_ago) {
            service.size = std::max(service.size, size);
        }
        service = {.answered = now, .searched = service.searched, .size = service.size};
    }
}

void PmtuCache::retract(const PathKey& key, u16 size) noexcept {
    for (const u64 each : services_of(key).all) {
        if (Service* service = find(each); service != nullptr && service->size == size) {
            service->searched = long_ago;
        }
    }
}

// A single silent flow may just be blocked or misrouted. So a service that has answered counts as
// silent only after two silent flows, and a PROBE_TIMER with no answer.
void PmtuCache::on_silence(const PathKey& key, u8 epoch, TimePoint now) noexcept {
    const Services services = services_of(key);
    for (const u64 each : services.shared()) {
        Service& service = services_.touch(each, each);
        service.probing_until = long_ago;
        service.silent_flows = std::min<u8>(service.silent_flows + 1, 2);
        const bool is_gone =
            service.answered == long_ago ||
            (service.silent_flows == 2 && now - service.answered > settings_.probe_timer);
        if (is_gone && service.silent_in != epoch) {
            service.silent_in = epoch;
            service.backoff.begin(now, settings_);
        }
    }
}

}  // namespace surplus::dplpmtud
