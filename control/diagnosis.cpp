#include "control/diagnosis.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

namespace surplus {

std::string counted(size_t count, std::string_view noun) {
    return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

void ProblemSubject::add(std::string_view name) {
    if (has_room()) {
        names_.emplace_back(name);
    }
}

std::string ProblemSubject::text(size_t count) const {
    if (names_.empty()) {
        return counted(count, noun_);
    }
    if (count == 1) {
        return fmt::format("{} {}", noun_, names_.front());
    }
    const bool has_all = names_.size() == count;
    return fmt::format("{}s {} and {}", noun_,
                       fmt::join(names_.begin(), names_.end() - has_all, ", "),
                       has_all ? names_.back() : fmt::format("{} more", count - names_.size()));
}

std::string to_string(const Problem& problem) {
    return fmt::format("{}: {}. {}", problem.subject, problem.finding, problem.remedy);
}

}  // namespace surplus
