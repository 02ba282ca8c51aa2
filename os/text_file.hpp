// Reads text files as people save them: UTF-8, UTF-16 or UTF-32, with or without a byte-order mark,
// with any line ending, and with `#` or `;` comments.
#pragma once

#include <functional>
#include <string>
#include <string_view>

namespace surplus {

/// Calls `visit(line, number)` for each line that has more than blanks and a comment. A comment
/// begins at the start of a line or after a blank, outside quotes. Throws `UsageError`, and puts
/// the file and line before any from `visit`.
void each_line(const std::string& path, size_t max_size,
               const std::function<void(std::string_view, size_t)>& visit);

/// `text` without the quotes around it, if it has them.
std::string_view unquote(std::string_view text);

}  // namespace surplus
