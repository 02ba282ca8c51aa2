#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "protocol/ip/address.hpp"

namespace surplus {

/// Whether it is a host name, and could not be a mistyped address.
bool is_dns_name(std::string_view text);

/// Looks names up as other programs do, with getaddrinfo. That blocks and cannot be cancelled, so
/// each look-up has a thread of its own, for which nothing ever waits.
class Resolver {
public:
    /// Each has a socket open, and a process may be allowed only 1,024.
    static constexpr size_t max_pending = 256;

    struct Query {
        std::string name;
        std::optional<Family> family{};  ///< Both, if there is none.

        auto operator<=>(const Query&) const = default;
    };

    struct Answer {
        Query query;
        std::vector<Address> addresses{};  ///< Sorted. They are all unicast.
        std::string error{};               ///< Why there are none, or only earlier ones.
    };

    Resolver();

    /// A temporary failure is answered with the `earlier` addresses. Do not call it while
    /// `is_full`.
    void start(Query query, std::vector<Address> earlier);
    /// Whether the next look-up must wait until an answer has been taken.
    bool is_full() const noexcept;

    /// Becomes readable with each answer, and stays so until `acknowledge`.
    int fd() const noexcept;
    void acknowledge() noexcept;
    std::vector<Answer> take_answers();

private:
    struct Mailbox;
    struct Job;

    std::shared_ptr<Mailbox> mailbox_;  // the threads may outlive this object
    size_t pending_ = 0;                // look-ups whose answers have not been taken
};

}  // namespace surplus
