#pragma once

#include <algorithm>
#include <cstdio>
#include <string>

#include <fmt/core.h>

namespace surplus {

/// Users' text without the control characters that could break a line or steer a terminal.
inline std::string printable(std::string text) {
    std::ranges::replace_if(text, [](unsigned char c) { return c < ' ' || c == 0x7f; }, '?');
    return text;
}

/// Writes one line to standard error.
template <class... Args>
void log(fmt::format_string<Args...> format, Args&&... args) {
    const std::string line = printable(fmt::format(format, std::forward<Args>(args)...));
    std::fprintf(stderr, "surplus: %s\n", line.c_str());
}

}  // namespace surplus
