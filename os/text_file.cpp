#include "os/text_file.hpp"

#include <cstring>

#include <fmt/core.h>
#include <unicode/ucnv.h>
#include <unicode/ucsdet.h>
#include <unicode/unistr.h>

#include "os/descriptors.hpp"
#include "os/handle.hpp"
#include "os/text.hpp"

namespace surplus {
namespace {

using Converter = Handle<UConverter, ucnv_close>;

/// For a file in UTF-16 or UTF-32. Any other keeps its bytes, since they may spell a file's name.
Converter wide_converter(std::string_view start) {
    UErrorCode status = U_ZERO_ERROR;
    const Handle<UCharsetDetector, ucsdet_close> detector{ucsdet_open(&status)};
    ucsdet_setText(detector.get(), start.data(), static_cast<int>(start.size()), &status);
    int count = 0;
    const UCharsetMatch** matches = ucsdet_detectAll(detector.get(), &count, &status);
    for (const UCharsetMatch* match : std::span{matches, static_cast<size_t>(count)}) {
        status = U_ZERO_ERROR;
        Converter converter{ucnv_open(ucsdet_getName(match, &status), &status)};
        ucnv_setToUCallBack(converter.get(), UCNV_TO_U_CALLBACK_STOP, nullptr, nullptr, nullptr,
                            &status);
        // ICU's first choice has the wrong byte order for a comment such as "# ───". Our files
        // begin with a key, an address, a blank, a comment sign or a byte-order mark.
        const char* next = start.data();
        const UChar32 first =
            ucnv_getNextUChar(converter.get(), &next, next + start.size(), &status);
        if (U_SUCCESS(status) != 0 && ucnv_getMinCharSize(converter.get()) > 1 &&
            (first <= 0xff || first == 0xfeff)) {
            ucnv_reset(converter.get());
            return converter;
        }
    }
    return nullptr;
}

/// A file's text in UTF-8, a chunk at a time.
class TextFile {
public:
    TextFile(const std::string& path, size_t max_size)
        : path_(path), max_size_(max_size), file_(std::fopen(path.c_str(), "re")) {
        if (const int error = errno; !file_ && is_descriptor_shortage(error)) {
            fail("cannot read " + path, error);  // no fault of the configuration
        }
    }

    /// Adds to `text`. Returns false at the end.
    bool read(std::string& text) {
        std::array<char, 65536> chunk{};
        const size_t got = file_ ? std::fread(chunk.data(), 1, chunk.size(), file_.get()) : 0;
        if (!file_ || std::ferror(file_.get()) != 0) {
            throw UsageError{fmt::format("cannot read {}: {}", path_, std::strerror(errno))};
        }
        if (size_ == 0) {
            converter_ = wide_converter({chunk.data(), std::min<size_t>(got, 64)});
        }
        if (size_ += got; size_ > max_size_) {
            throw UsageError{fmt::format("{} is larger than {} MiB", path_, max_size_ >> 20)};
        }
        const size_t before = text.size();
        text += converter_ ? convert({chunk.data(), got}) : std::string{chunk.data(), got};
        if (text.find('\0', before) != text.npos) {
            throw UsageError{path_ + " is not a text file"};
        }
        return got != 0;
    }

private:
    std::string convert(std::string_view chunk) {
        std::u16string units(chunk.size() + 2, 0);
        char16_t* end = units.data();
        const char* next = chunk.data();
        UErrorCode status = U_ZERO_ERROR;
        ucnv_toUnicode(converter_.get(), &end, end + units.size(), &next, next + chunk.size(),
                       nullptr, static_cast<UBool>(chunk.empty()), &status);
        if (U_FAILURE(status) != 0) {
            status = U_ZERO_ERROR;
            throw UsageError{fmt::format("{} is not valid {} text", path_,
                                         ucnv_getName(converter_.get(), &status))};
        }
        std::string text;
        return icu::UnicodeString{units.data(), static_cast<int>(end - units.data())}.toUTF8String(
            text);
    }

    const std::string& path_;
    size_t max_size_;
    size_t size_ = 0;
    Converter converter_;
    Handle<FILE, fclose> file_;
};

/// Byte-order marks, and the no-break spaces that come with text copied from a web page.
void blank_invisibles(std::string& text) {
    for (const std::string_view blank : {"\xef\xbb\xbf", "\xc2\xa0"}) {
        for (size_t at = 0; (at = text.find(blank, at)) != text.npos;) {
            text.replace(at, blank.size(), blank.size(), ' ');
        }
    }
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
    constexpr size_t longest_line = 1 << 20;
    TextFile file{path, max_size};
    std::string text;
    size_t number = 0;
    for (bool more = true; more;) {
        more = file.read(text);
        blank_invisibles(text);
        // A line's end is known only with the character after it, which may be the LF of a CRLF.
        size_t begin = 0;
        while (begin < text.size()) {
            const size_t end = std::min(text.find_first_of("\r\n", begin), text.size());
            if (end - begin > longest_line) {
                throw UsageError{
                    fmt::format("{}:{}: the line is longer than 1 MiB", path, number + 1)};
            }
            if (more && end + 1 >= text.size()) {
                break;
            }
            try {
                ++number;
                if (const std::string_view content =
                        trim(without_comment(std::string_view{text}.substr(begin, end - begin)));
                    !content.empty()) {
                    visit(content, number);
                }
            } catch (const UsageError& error) {
                throw UsageError{fmt::format("{}:{}: {}", path, number, error.what())};
            }
            begin = end + (text.compare(end, 2, "\r\n") == 0 ? 2 : 1);
        }
        text.erase(0, begin);
    }
}

std::string_view unquote(std::string_view text) {
    const bool quoted = text.size() >= 2 && is_quote(text.front()) && text.back() == text.front();
    return quoted ? text.substr(1, text.size() - 2) : text;
}

}  // namespace surplus
