// Reads the words, numbers and lists that users type. A mistake throws `UsageError`.
#pragma once

#include <chrono>
#include <cstdint>
#include <initializer_list>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "os/error.hpp"

namespace surplus {

std::string_view trim(std::string_view text);
/// Its first `most` bytes, or fewer, so that no UTF-8 character is cut.
std::string_view shortened(std::string_view text, size_t most);
std::string lower_case(std::string_view text);
/// A host without the brackets that an IPv6 address has before a port.
std::string_view unbracketed(std::string_view host) noexcept;

/// The trimmed parts between separators.
std::vector<std::string_view> split(std::string_view text, char separator);

/// The trimmed parts around the first `separator`. `form` says what was expected, as "NAME=BYTES".
std::pair<std::string_view, std::string_view> split_pair(std::string_view text, char separator,
                                                         std::string_view form);

/// The position of `word` among `words`, in any letter case. The error calls it an unknown `what`,
/// and names the word that it nearly is, or else all of them.
size_t choose(std::string_view what, std::string_view word,
              std::span<const std::string_view> words);

inline size_t choose(std::string_view what, std::string_view word,
                     std::initializer_list<std::string_view> words) {
    return choose(what, word, std::span{words});
}

/// The entry of `table` whose `name` is `word`.
template <class Table>
const auto& choose_entry(std::string_view what, std::string_view word, const Table& table) {
    std::vector<std::string_view> names;
    names.reserve(table.size());
    for (const auto& entry : table) {
        names.emplace_back(entry.name);
    }
    return table[choose(what, word, names)];
}

std::uint64_t parse_unsigned(std::string_view text, std::uint64_t least, std::uint64_t most);

template <class T>
T parse_number(std::string_view text, T least = 0, T most = std::numeric_limits<T>::max()) {
    return static_cast<T>(parse_unsigned(text, least, most));
}

/// "on" or "off", and their usual synonyms.
bool parse_switch(std::string_view text);

/// Such as "300ms", "1.5s" or "10m".
std::chrono::nanoseconds parse_duration(std::string_view text, std::chrono::nanoseconds least,
                                        std::chrono::nanoseconds most);

/// Bytes, with K, M or G for powers of 1,024.
size_t parse_size(std::string_view text, size_t least, size_t most);

/// So many a second, with K, M or G for powers of 1,000.
std::uint64_t parse_rate(std::string_view text, std::uint64_t least, std::uint64_t most);

/// The reverse of those three.
std::string format_duration(std::chrono::nanoseconds duration);
std::string format_size(size_t bytes);
std::string format_rate(std::uint64_t per_second);

/// Calls `action`, and puts `where` before the text of any `UsageError` from it.
template <class Action>
auto explain(std::string_view where, Action action) {
    try {
        return action();
    } catch (const UsageError& error) {
        throw UsageError{std::string{where} + ": " + error.what()};
    }
}

}  // namespace surplus
