#include "os/text.hpp"

#include <algorithm>
#include <charconv>
#include <numeric>
#include <optional>

#include <fmt/format.h>
#include <fmt/ranges.h>

namespace surplus {
namespace {

/// The fewest insertions, deletions, replacements and swaps of neighbours between two words.
size_t edit_distance(std::string_view from, std::string_view to) {
    std::vector cost(from.size() + 1, std::vector<size_t>(to.size() + 1));
    std::iota(cost[0].begin(), cost[0].end(), 0);
    for (size_t i = 1; i <= from.size(); ++i) {
        cost[i][0] = i;
        for (size_t j = 1; j <= to.size(); ++j) {
            cost[i][j] = std::min({cost[i - 1][j - 1] + (from[i - 1] != to[j - 1]),
                                   cost[i - 1][j] + 1, cost[i][j - 1] + 1});
            if (i > 1 && j > 1 && from[i - 1] == to[j - 2] && from[i - 2] == to[j - 1]) {
                cost[i][j] = std::min(cost[i][j], cost[i - 2][j - 2] + 1);
            }
        }
    }
    return cost.back().back();
}

/// The one word that a slip of a finger or two, or an abbreviation, would have made into `given`.
std::optional<std::string_view> near_miss(std::string_view given,
                                          std::span<const std::string_view> words) {
    const size_t letters = given.size() - std::min(given.find_first_not_of('-'), given.size());
    const auto only = [&](auto matches) -> std::optional<std::string_view> {
        return std::ranges::count_if(words, matches) == 1
                   ? std::optional{*std::ranges::find_if(words, matches)}
                   : std::nullopt;
    };
    for (size_t slips = 1; slips <= std::min<size_t>(letters / 3, 2); ++slips) {
        if (const auto near =
                only([&](auto each) { return edit_distance(given, each) <= slips; })) {
            return near;
        }
    }
    return only([&](std::string_view each) { return letters >= 3 && each.starts_with(given); });
}

struct Unit {
    std::string_view name;
    double size;
};

constexpr std::array<Unit, 5> time_units{
    {{"us", 1e3}, {"ms", 1e6}, {"s", 1e9}, {"m", 60e9}, {"h", 3600e9}}};
constexpr std::array<Unit, 4> size_units{{{"", 1}, {"K", 1 << 10}, {"M", 1 << 20}, {"G", 1 << 30}}};
constexpr std::array<Unit, 4> rate_units{{{"", 1}, {"K", 1e3}, {"M", 1e6}, {"G", 1e9}}};

/// `units` run from small to large.
std::string with_unit(double value, std::span<const Unit> units) {
    const auto unit = std::find_if(units.rbegin(), units.rend() - 1,
                                   [&](const Unit& each) { return each.size <= value; });
    return fmt::format("{:g}{}", value / unit->size, unit->name);
}

double parse_quantity(std::string_view text, std::span<const Unit> units, double least,
                      double most) {
    double number = 0;
    const auto [rest, error] = std::from_chars(text.begin(), text.end(), number);
    const std::string suffix = lower_case(trim({rest, text.end()}));
    const auto unit = std::ranges::find_if(
        units, [&](const Unit& each) { return lower_case(each.name) == suffix; });
    if (error != std::errc{} || unit == units.end() || !(number * unit->size >= least) ||
        number * unit->size > most) {
        throw UsageError{fmt::format("'{}' is not a number with its unit, from {} to {}", text,
                                     with_unit(least, units), with_unit(most, units))};
    }
    return number * unit->size;
}

}  // namespace

std::string_view trim(std::string_view text) {
    constexpr std::string_view blanks = " \t\r\n";
    text.remove_prefix(std::min(text.find_first_not_of(blanks), text.size()));
    return text.substr(0, text.find_last_not_of(blanks) + 1);
}

std::string_view shortened(std::string_view text, size_t most) {
    constexpr size_t longest_character = 4;
    const auto continues = [&](size_t at) { return at < text.size() && (text[at] & 0xc0) == 0x80; };
    size_t end = most;
    while (end != 0 && continues(end) && most - end < longest_character - 1) {
        --end;
    }
    return text.substr(0, end);
}

std::string_view unbracketed(std::string_view host) noexcept {
    return host.starts_with('[') && host.ends_with(']') ? host.substr(1, host.size() - 2) : host;
}

std::string lower_case(std::string_view text) {
    std::string lower{text};
    for (char& letter : lower) {
        letter = letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
    }
    return lower;
}

std::vector<std::string_view> split(std::string_view text, char separator) {
    std::vector<std::string_view> parts;
    for (size_t begin = 0; begin < text.size();) {
        const size_t end = std::min(text.find(separator, begin), text.size());
        parts.push_back(trim(text.substr(begin, end - begin)));
        begin = end + 1;
    }
    return parts;
}

std::pair<std::string_view, std::string_view> split_pair(std::string_view text, char separator,
                                                         std::string_view form) {
    const size_t at = text.find(separator);
    if (at == text.npos || trim(text.substr(0, at)).empty()) {
        throw UsageError{fmt::format("'{}' is not of the form {}", text, form)};
    }
    return {trim(text.substr(0, at)), trim(text.substr(at + 1))};
}

size_t choose(std::string_view what, std::string_view word,
              std::span<const std::string_view> words) {
    constexpr size_t longest_quoted = 64;
    const std::string_view quoted = shortened(word, longest_quoted);
    const std::string wanted = lower_case(quoted);
    if (const auto found = std::ranges::find(words, wanted); found != words.end()) {
        return static_cast<size_t>(found - words.begin());
    }
    const std::optional<std::string_view> near = near_miss(wanted, words);
    throw UsageError{near ? fmt::format("unknown {} '{}'; did you mean '{}'?", what, quoted, *near)
                          : fmt::format("unknown {} '{}'; the choices are {}", what, quoted,
                                        fmt::join(words, ", "))};
}

std::uint64_t parse_unsigned(std::string_view text, std::uint64_t least, std::uint64_t most) {
    const bool hexadecimal = text.starts_with("0x");
    std::uint64_t number = 0;
    const auto [rest, error] = std::from_chars(text.begin() + (hexadecimal ? 2 : 0), text.end(),
                                               number, hexadecimal ? 16 : 10);
    if (error != std::errc{} || rest != text.end() || number < least || number > most) {
        throw UsageError{
            fmt::format("'{}' is not a whole number from {} to {}", text, least, most)};
    }
    return number;
}

bool parse_switch(std::string_view text) {
    return choose("value", text, {"off", "on", "no", "yes", "false", "true", "0", "1"}) % 2 != 0;
}

std::chrono::nanoseconds parse_duration(std::string_view text, std::chrono::nanoseconds least,
                                        std::chrono::nanoseconds most) {
    return std::chrono::nanoseconds{std::llround(parse_quantity(
        text, time_units, static_cast<double>(least.count()), static_cast<double>(most.count())))};
}

size_t parse_size(std::string_view text, size_t least, size_t most) {
    return static_cast<size_t>(
        parse_quantity(text, size_units, static_cast<double>(least), static_cast<double>(most)));
}

std::uint64_t parse_rate(std::string_view text, std::uint64_t least, std::uint64_t most) {
    return static_cast<std::uint64_t>(
        parse_quantity(text, rate_units, static_cast<double>(least), static_cast<double>(most)));
}

std::string format_duration(std::chrono::nanoseconds duration) {
    return duration.count() == 0 ? "0s"
                                 : with_unit(static_cast<double>(duration.count()), time_units);
}

std::string format_size(size_t bytes) {
    return with_unit(static_cast<double>(bytes), size_units);
}

std::string format_rate(std::uint64_t per_second) {
    return with_unit(static_cast<double>(per_second), rate_units);
}

}  // namespace surplus
