#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <string>

#include <fmt/core.h>

namespace surplus {

/// Users' text without the control characters that could break a line or steer a terminal.
inline std::string printable(std::string text) {
    std::ranges::replace_if(text, [](unsigned char c) { return c < ' ' || c == 0x7f; }, '?');
    return text;
}

/// For a process that forwards: from now on standard output and the log each have a thread that
/// writes them, so a reader who has stalled or gone stops nothing else. A line that finds too many
/// others waiting is dropped.
void write_in_background();
void write_text(FILE* stream, std::string text);
/// Returns once all is written, or each stream has had so long.
void await_writes(std::chrono::milliseconds longest);
std::uint64_t dropped_lines();
/// The log, for a library that wants a stream.
FILE* log_stream();

enum class LogLevel : std::uint8_t { info, debug };
/// It is the control core's, and those who write lines for `debug` look at it first.
inline LogLevel log_level = LogLevel::info;

/// Writes one line to standard error.
template <class... Args>
void log(fmt::format_string<Args...> format, Args&&... args) {
    write_text(stderr,
               "surplus: " + printable(fmt::format(format, std::forward<Args>(args)...)) + '\n');
}

}  // namespace surplus
