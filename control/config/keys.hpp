// A key is both a flag of `run` and a key of its configuration file. Its range and default are
// written once, and `--help`, the manual page and the docs come from that.
#pragma once

#include <deque>
#include <functional>
#include <string>

#include "os/text.hpp"
#include "util/bytes.hpp"

namespace surplus {

struct Key {
    using Apply = std::function<void(std::string_view)>;

    /// How it repeats, and so what a flag replaces in the file.
    enum class Repeats : u8 { no, yes, for_each_name };
    /// What a reload does about a change.
    enum class Change : u8 { waits_for_restart, takes_effect, is_refused };

    std::string_view name;
    std::string value;  ///< Its form, such as "NAME=BYTES".
    std::string_view meaning;
    Apply apply;  ///< Throws `UsageError`.
    std::string range{};
    std::string preset{};
    Repeats repeats = Repeats::no;
    Change change = Change::waits_for_restart;

    Key& set(Repeats how) noexcept {
        repeats = how;
        return *this;
    }

    Key& set(Change how) noexcept {
        change = how;
        return *this;
    }

    /// Runs `action` after each value has been applied.
    Key& then(std::function<void()> action);

    /// The meaning, with the range, the default and what a reload does.
    std::string help() const;
};

/// Keys are applied in the order in which they are added, so one may refer to what those before it
/// declare. Each is bound to a variable, whose value at that time is its default.
class Keys {
public:
    Key& add(std::string_view name, std::string value, std::string_view meaning, Key::Apply apply);

    /// Adds a check of a feature's to a key that is still to be added.
    void after(std::string_view name, std::function<void()> check) {
        checks_.emplace_back(name, std::move(check));
    }

    template <std::unsigned_integral T>
    Key& number(std::string_view name, T& target, u64 least, u64 most, std::string_view meaning) {
        return ranged(name, "N", meaning, target, static_cast<T>(least), static_cast<T>(most),
                      parse_number<T>, [](T number) { return std::to_string(number); });
    }

    Key& duration(std::string_view name, Duration& target, Duration least, Duration most,
                  std::string_view meaning) {
        return ranged(name, "TIME", meaning, target, least, most, parse_duration, format_duration);
    }

    Key& size(std::string_view name, size_t& target, size_t least, size_t most,
              std::string_view meaning) {
        return ranged(name, "SIZE", meaning, target, least, most, parse_size, format_size);
    }

    Key& rate(std::string_view name, u64& target, u64 least, u64 most, std::string_view meaning) {
        return ranged(name, "RATE", meaning, target, least, most, parse_rate, format_rate);
    }

    Key& on_off(std::string_view name, bool& target, std::string_view meaning);

    /// `words` name the values of the enumeration, in order.
    template <class Enum>
    Key& choice(std::string_view name, Enum& target, const std::vector<std::string_view>& words,
                std::string_view meaning) {
        Key& key =
            add(name, alternatives(words), meaning, [name, &target, words](std::string_view text) {
                target = static_cast<Enum>(choose(name, text, words));
            });
        key.preset = words[static_cast<size_t>(target)];
        return key;
    }

    const std::deque<Key>& all() const noexcept { return keys_; }

private:
    static std::string alternatives(std::span<const std::string_view> words);

    template <class T>
    Key& ranged(std::string_view name, std::string value, std::string_view meaning, T& target,
                T least, T most, auto parse, auto format) {
        Key& key = add(name, std::move(value), meaning,
                       [=, &target](std::string_view text) { target = parse(text, least, most); });
        key.range = format(least) + " to " + format(most);
        // A value outside the range stands for one that is worked out later.
        key.preset = target >= least ? format(target) : "";
        return key;
    }

    std::deque<Key> keys_;
    std::vector<std::pair<std::string_view, std::function<void()>>> checks_;
};

}  // namespace surplus
