#include "control/diagnosis.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

namespace surplus {

std::string counted(size_t count, std::string_view noun) {
    return fmt::format("{} {}{}", count, noun, count == 1 ? "" : "s");
}

std::string Diagnosis::subject(std::string_view noun, std::span<const std::string> first,
                               size_t count) {
    if (first.empty()) {
        return counted(count, noun);
    }
    if (count == 1) {
        return fmt::format("{} {}", noun, first.front());
    }
    const bool has_all = first.size() == count;
    return fmt::format("{}s {} and {}", noun, fmt::join(first.first(first.size() - has_all), ", "),
                       has_all ? first.back() : fmt::format("{} more", count - first.size()));
}

std::string to_string(const Problem& problem) {
    return fmt::format("{}: {}. {}", problem.subject, problem.finding, problem.remedy);
}

}  // namespace surplus
