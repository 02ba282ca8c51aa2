#include "os/resolver.hpp"

#include <algorithm>
#include <csignal>
#include <mutex>

#include <netdb.h>
#include <pthread.h>
#include <sys/eventfd.h>

#include "os/descriptors.hpp"
#include "os/ip_socket.hpp"
#include "os/text.hpp"

namespace surplus {
namespace {

struct LookupResult {
    std::vector<Address> addresses{};
    std::string error{};
    bool is_temporary = false;
};

LookupResult call_getaddrinfo(const std::string& name, std::optional<Family> family) {
    // Without AI_ADDRCONFIG, since an appliance's kernel need not have an address of each family.
    addrinfo wanted{};
    wanted.ai_family = family ? domain_of(*family) : AF_UNSPEC;
    wanted.ai_socktype = SOCK_DGRAM;
    addrinfo* first = nullptr;
    errno = 0;
    if (const int error = getaddrinfo(name.c_str(), nullptr, &wanted, &first); error != 0) {
        // If glibc cannot open /etc/hosts, it may say that the name does not exist.
        if (is_descriptor_shortage(errno) || !has_free_descriptors(1)) {
            return {{}, std::generic_category().message(EMFILE), true};
        }
        return {{},
                error == EAI_SYSTEM ? std::generic_category().message(errno) : gai_strerror(error),
                error != EAI_NONAME && error != EAI_NODATA && error != EAI_ADDRFAMILY};
    }
    const Handle<addrinfo, freeaddrinfo> list{first};
    LookupResult result;
    for (const addrinfo* each = first; each != nullptr; each = each->ai_next) {
        const Address address = SocketAddress{*each->ai_addr}.address();
        if (!is_unspecified(address) && !is_multicast(address)) {
            result.addresses.push_back(address);
        }
    }
    result.error = result.addresses.empty() ? "No unicast address" : "";
    return result;
}

Resolver::Answer look_up(const Resolver::Query& query, const std::vector<Address>& earlier) {
    LookupResult result = call_getaddrinfo(query.name, query.family);
    if (result.is_temporary) {
        return {query, earlier, result.error};
    }
    // getaddrinfo succeeds even if one of its two queries times out. So a family that has vanished
    // is asked for alone.
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        const auto is_of_it = [&](const Address& address) { return address.family == family; };
        if (!query.family && std::ranges::any_of(earlier, is_of_it) &&
            std::ranges::none_of(result.addresses, is_of_it)) {
            const LookupResult alone = call_getaddrinfo(query.name, family);
            std::ranges::copy_if(alone.is_temporary ? earlier : alone.addresses,
                                 std::back_inserter(result.addresses), is_of_it);
            if (alone.is_temporary || !alone.addresses.empty()) {
                result.error = alone.error;
            }
        }
    }
    std::ranges::sort(result.addresses);
    result.addresses.erase(std::ranges::unique(result.addresses).begin(), result.addresses.end());
    return {query, std::move(result.addresses), result.error};
}

/// With a small stack, and with every signal left to the other threads. Returns an errno, or 0.
int start_detached(void* (*run)(void*), void* argument) noexcept {
    constexpr size_t stack_size = 512 << 10;
    sigset_t all;
    sigfillset(&all);
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, stack_size);
    pthread_attr_setsigmask_np(&attributes, &all);
    pthread_t thread{};
    const int error = pthread_create(&thread, &attributes, run, argument);
    pthread_attr_destroy(&attributes);
    return error;
}

}  // namespace

// RFC 1123 §2.1, and underscores. The last label begins with a letter, so that 10.0.0.300 and 0x7f
// are no names. Nor is 10.0.0.l.
bool is_dns_name(std::string_view text) {
    const auto is_label = [](std::string_view label) {
        return !label.empty() && label.size() <= 63 && label.front() != '-' && label.back() != '-';
    };
    const auto is_number = [](std::string_view label) {
        return label.find_first_not_of("0123456789") == label.npos;
    };
    const std::string name = lower_case(text.substr(0, text.size() - text.ends_with('.')));
    if (name.empty() || name.size() > 253 || name.ends_with('.') ||
        name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-_.") != name.npos) {
        return false;
    }
    const std::vector<std::string_view> labels = split(name, '.');
    return std::ranges::all_of(labels, is_label) && std::isalpha(labels.back().front()) != 0 &&
           (labels.size() != 4 || std::ranges::count_if(labels, is_number) != 3);
}

struct Resolver::Mailbox {
    Fd event{check(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), "cannot create an eventfd")};
    std::mutex mutex{};
    std::vector<Answer> answers{};

    void post(Answer answer) {
        const std::scoped_lock lock{mutex};
        answers.push_back(std::move(answer));
        eventfd_write(event.get(), 1);
    }
};

struct Resolver::Job {
    std::shared_ptr<Mailbox> mailbox;
    Query query;
    std::vector<Address> earlier;

    static void* run(void* owned) {
        const std::unique_ptr<Job> job{static_cast<Job*>(owned)};
        job->mailbox->post(look_up(job->query, job->earlier));
        return nullptr;
    }
};

Resolver::Resolver() : mailbox_(std::make_shared<Mailbox>()) {}

void Resolver::start(Query query, std::vector<Address> earlier) {
    auto* const job = new Job{mailbox_, std::move(query), std::move(earlier)};
    ++pending_;
    if (const int error = start_detached(Job::run, job); error != 0) {
        const std::unique_ptr<Job> failed{job};
        mailbox_->post({failed->query, failed->earlier, std::generic_category().message(error)});
    }
}

bool Resolver::is_full() const noexcept {
    // A look-up that has just been started may not have opened its socket yet.
    return pending_ == max_pending ||
           (pending_ != 0 && !has_free_descriptors(descriptor_reserve + pending_));
}

int Resolver::fd() const noexcept {
    return mailbox_->event.get();
}

void Resolver::acknowledge() noexcept {
    eventfd_t ignored = 0;
    eventfd_read(fd(), &ignored);
}

std::vector<Resolver::Answer> Resolver::take_answers() {
    const std::scoped_lock lock{mailbox_->mutex};
    pending_ -= mailbox_->answers.size();
    return std::exchange(mailbox_->answers, {});
}

}  // namespace surplus
