#include "control/endpoint/name_table.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <poll.h>

#include "os/clock.hpp"
#include "os/log.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

void log_status(const NameTable::Query& query, const NameTable::Status& status) {
    std::vector<std::string> addresses;
    addresses.reserve(status.addresses.size());
    for (const Address& address : status.addresses) {
        addresses.push_back(to_string(address));
    }
    const std::string name = query.name + (!query.family                  ? ""
                                           : query.family == Family::ipv4 ? " (IPv4)"
                                                                          : " (IPv6)");
    if (status.error.empty()) {
        log("{} resolves to {}", name, fmt::join(addresses, ", "));
    } else {
        log("{} does not resolve, and will be tried again: {}{}{}", name, status.error,
            addresses.empty() ? "" : "; its rules keep ", fmt::join(addresses, ", "));
    }
}

std::vector<Address> within_limit(const std::vector<Address>& addresses) {
    std::vector<Address> kept;
    std::array<size_t, 2> counts{};
    std::ranges::copy_if(addresses, std::back_inserter(kept), [&](const Address& address) {
        return ++counts[address.family == Family::ipv6] <= NameTable::max_addresses / 2;
    });
    return kept;
}

}  // namespace

std::string_view NameTable::Status::state() const noexcept {
    if (addresses.empty()) {
        return error.empty() ? "pending" : "failed";
    }
    return error.empty() ? "resolved" : "stale";
}

NameTable::NameTable(EventLoop& loop, Duration interval) : loop_(loop), interval_(interval) {
    loop_.watch(resolver_.fd(), POLLIN, [this] {
        resolver_.acknowledge();
        has_answers_ = true;
    });
}

NameTable::~NameTable() {
    loop_.forget(resolver_.fd());
}

const NameTable::Status& NameTable::status_of(const Query& query) const {
    static const Status pending;
    const auto found = entries_.find(query);
    return found != entries_.end() ? found->second.status : pending;
}

void NameTable::set_names(const std::set<Query>& queries) {
    std::erase_if(entries_, [&](const auto& entry) { return !queries.contains(entry.first); });
    for (const Query& query : queries) {
        entries_.try_emplace(query);
    }
    next_start_ = {};
}

void NameTable::refresh() noexcept {
    for (auto& [query, entry] : entries_) {
        entry.due = entry.started ? never : TimePoint{};
    }
    next_start_ = {};
}

// Names whose server hangs get only half of the threads, so that the others find one free.
TimePoint NameTable::start_lookups(TimePoint now) {
    constexpr size_t batch_size = 16;
    if (now < next_start_) {
        return next_start_;
    }
    next_start_ = never;  // a look-up that finds no thread waits for the next answer
    size_t slow = 0;
    std::vector<std::pair<const Query, Entry>*> due;
    for (auto& each : entries_) {
        const Entry& entry = each.second;
        slow += entry.started && entry.is_slow;
        if (entry.due <= now) {
            due.push_back(&each);
        } else {
            next_start_ = std::min(next_start_, entry.due);
        }
    }
    std::ranges::sort(due, {}, [](const auto* each) { return each->second.due; });
    for (size_t begun = 0; auto* each : due) {
        auto& [query, entry] = *each;
        if (entry.is_slow && slow >= Resolver::max_pending / 2) {
            continue;
        }
        if (resolver_.is_full()) {
            break;
        }
        if (begun++ == batch_size) {
            return next_start_ = now + 10ms;
        }
        slow += entry.is_slow;
        entry.due = never;
        entry.started = now;
        resolver_.start(query, entry.status.addresses);
    }
    return next_start_;
}

bool NameTable::take_answers(TimePoint now) {
    has_answers_ = false;
    next_start_ = {};
    bool has_changed = false;
    for (const Resolver::Answer& answer : resolver_.take_answers()) {
        const auto found = entries_.find(answer.query);
        if (found == entries_.end() || !found->second.started) {
            continue;  // its rule has been deleted meanwhile
        }
        Entry& entry = found->second;
        schedule(entry, !answer.error.empty(), now);
        if (Status status{within_limit(answer.addresses), answer.error}; status != entry.status) {
            log_status(answer.query, status);
            if (const size_t extra = answer.addresses.size() - status.addresses.size()) {
                log("{} has {} more address(es), for which there is no room", answer.query.name,
                    extra);
            }
            has_changed |= status.addresses != entry.status.addresses;
            entry.status = std::move(status);
        }
    }
    return has_changed;
}

void NameTable::schedule(Entry& entry, bool has_failed, TimePoint now) noexcept {
    constexpr Duration least_gap = 50ms;  // on average, between the look-ups of all names
    const Duration interval = std::max(interval_, least_gap * std::ssize(entries_));
    entry.is_slow = now - *std::exchange(entry.started, {}) > 1s;
    entry.backoff = has_failed ? std::clamp<Duration>(2 * entry.backoff, 1s, interval) : 0s;
    entry.due = now + (has_failed ? entry.backoff : interval);
}

void NameTable::await_answers(Duration longest) {
    const auto is_pending = [](const auto& each) { return each.second.status == Status{}; };
    const TimePoint end = steady_now() + longest;
    while (std::ranges::any_of(entries_, is_pending) && steady_now() < end) {
        pollfd answers{resolver_.fd(), POLLIN, 0};
        const timespec limit =
            to_timespec(std::min(start_lookups(steady_now()), end) - steady_now());
        ppoll(&answers, 1, &limit, nullptr);
        resolver_.acknowledge();
        take_answers(steady_now());
    }
}

}  // namespace surplus
