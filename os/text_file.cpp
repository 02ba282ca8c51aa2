#include "os/text_file.hpp"

#include <cstring>

#include <fcntl.h>
#include <fmt/core.h>
#include <iconv.h>

#include "os/handle.hpp"
#include "os/text.hpp"

namespace surplus {
namespace {

using namespace std::string_view_literals;

std::string read_whole(const std::string& path, size_t max_size) {
    const Fd fd{open(path.c_str(), O_RDONLY | O_CLOEXEC)};
    std::string bytes;
    std::array<char, 65536> chunk{};
    for (ssize_t got = 1; got != 0; bytes.append(chunk.data(), static_cast<size_t>(got))) {
        got = fd ? read(fd.get(), chunk.data(), chunk.size()) : -1;
        if (got < 0) {
            throw UsageError{fmt::format("cannot read {}: {}", path, std::strerror(errno))};
        }
        if (bytes.size() + static_cast<size_t>(got) > max_size) {
            throw UsageError{fmt::format("{} is larger than {} MiB", path, max_size >> 20)};
        }
    }
    return bytes;
}

// With no byte-order mark, the zero bytes beside the first ASCII character tell the encoding.
const char* wide_encoding(std::string_view bytes) {
    if (bytes.size() < 4) {
        return bytes == "\xff\xfe" ? "UTF-16LE" : nullptr;
    }
    if (bytes.substr(2, 2) == "\0\0"sv) {
        return "UTF-32LE";
    }
    if (bytes.starts_with("\0\0"sv)) {
        return "UTF-32BE";
    }
    if (bytes.starts_with("\xff\xfe") || bytes[1] == 0) {
        return "UTF-16LE";
    }
    return bytes.starts_with("\xfe\xff") || bytes[0] == 0 ? "UTF-16BE" : nullptr;
}

std::string decode(std::string bytes, const std::string& path) {
    if (const char* encoding = wide_encoding(bytes)) {
        std::string text(bytes.size() * 2, '\0');
        char* in = bytes.data();
        char* out = text.data();
        size_t in_left = bytes.size();
        size_t out_left = text.size();
        if (iconv_t converter = iconv_open("UTF-8", encoding); converter != iconv_t(-1)) {
            iconv(converter, &in, &in_left, &out, &out_left);
            iconv_close(converter);
        }
        if (in_left != 0) {
            throw UsageError{fmt::format("{} is not valid {} text", path, encoding)};
        }
        bytes = text.substr(0, text.size() - out_left);
    }
    if (bytes.find('\0') != bytes.npos) {
        throw UsageError{path + " is not a text file"};
    }
    // Byte-order marks, and the no-break spaces that come with text copied from a web page
    for (const std::string_view blank : {"\xef\xbb\xbf", "\xc2\xa0"}) {
        for (size_t at = 0; (at = bytes.find(blank, at)) != bytes.npos;) {
            bytes.replace(at, blank.size(), blank.size(), ' ');
        }
    }
    return bytes;
}

bool is_quote(char letter) {
    return letter == '"' || letter == '\'';
}

std::string_view without_comment(std::string_view line) {
    for (size_t at = 0; at < line.size(); ++at) {
        const char before = at == 0 ? ' ' : line[at - 1];
        const bool after_blank = before == ' ' || before == '\t';
        if ((line[at] == '#' || line[at] == ';') && after_blank) {
            return line.substr(0, at);
        }
        if (is_quote(line[at]) && (after_blank || before == '=')) {
            at = line.find(line[at], at + 1);
            if (at == line.npos) {
                throw UsageError{"a quote is not closed"};
            }
        }
    }
    return line;
}

}  // namespace

void each_line(const std::string& path, size_t max_size,
               const std::function<void(std::string_view, size_t)>& visit) {
    const std::string text = decode(read_whole(path, max_size), path);
    size_t number = 1;
    try {
        for (size_t begin = 0; begin < text.size(); ++number) {
            const size_t end = std::min(text.find_first_of("\r\n", begin), text.size());
            const std::string_view line = std::string_view{text}.substr(begin, end - begin);
            if (const std::string_view content = trim(without_comment(line)); !content.empty()) {
                visit(content, number);
            }
            begin = end + (text.compare(end, 2, "\r\n") == 0 ? 2 : 1);
        }
    } catch (const UsageError& error) {
        throw UsageError{fmt::format("{}:{}: {}", path, number, error.what())};
    }
}

std::string_view unquote(std::string_view text) {
    const bool quoted = text.size() >= 2 && is_quote(text.front()) && text.back() == text.front();
    return quoted ? text.substr(1, text.size() - 2) : text;
}

}  // namespace surplus
