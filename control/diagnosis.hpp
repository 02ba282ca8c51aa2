// Whether an instance does its job, and if not, why. `surplus status`, `top`, the status page, the
// log and the metric behind the alerts all show this one result.
#pragma once

#include <memory>
#include <span>

#include "control/json.hpp"
#include "pipeline/counters.hpp"

namespace surplus {

/// All that is wrong for one cause.
struct Problem {
    std::string_view kind;   ///< "port", "rule", "peer", "table" or "loss".
    std::string_view cause;  ///< A word for scripts.
    std::string subject;     ///< Such as "peer 192.0.2.7 and 3 more".
    std::string finding;     ///< A clause, which follows the subject and a colon.
    std::string remedy;      ///< Sentences, without the last full stop.
    size_t count = 1;        ///< Of ports, rules or peers.
    bool has_own_log_line = false;
};

/// A counter of losses that is not zero.
struct CountedLoss {
    Counter counter;
    u64 total;
    u64 last_minute;
    std::string meaning;
};

/// The core fills in the ports' part and the losses, and each feature adds its own.
struct Diagnosis {
    /// What has been asked for.
    struct Scope {
        bool shows_addresses = true;
        size_t most_rows = 0;  ///< Of each table. Only the problems are wanted if it is 0.
    };

    Scope scope;
    std::unique_ptr<Counters> totals = std::make_unique<Counters>();
    std::vector<CountedLoss> losses{};
    std::vector<Problem> problems{};
    std::vector<std::string> summary{};  ///< Sentences on what it does.
    Json tables = Json::object();
};

/// Makes a problem's subject, which names the first few things that have it.
class ProblemSubject {
public:
    /// Unless `shows_names`, the subject only says how many there are.
    ProblemSubject(std::string_view noun, bool shows_names, size_t most_named = 3)
        : noun_(noun), room_(shows_names ? most_named : 0) {}

    bool has_room() const noexcept { return names_.size() < room_; }
    void add(std::string_view name);
    /// `count` is of all that have the problem, whether they were added or not.
    std::string text(size_t count) const;

private:
    std::string_view noun_;
    size_t room_;
    std::vector<std::string> names_;
};

/// Such as "1 peer" or "3 peers".
std::string counted(size_t count, std::string_view noun);

/// The problem as a line of the log.
std::string to_string(const Problem& problem);

}  // namespace surplus
