#include "control/config/keys.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

namespace surplus {

Key& Key::then(std::function<void()> action) {
    apply = [first = std::move(apply), action = std::move(action)](std::string_view text) {
        first(text);
        action();
    };
    return *this;
}

std::string Key::help() const {
    std::vector<std::string> notes;
    if (!range.empty()) {
        notes.push_back(range);
    }
    if (!preset.empty()) {
        notes.push_back("default: " + preset);
    }
    if (change != Change::waits_for_restart) {
        notes.emplace_back(change == Change::takes_effect ? "reloadable"
                                                          : "a reload that changes it is refused");
    }
    return notes.empty() ? std::string{meaning}
                         : fmt::format("{} ({})", meaning, fmt::join(notes, "; "));
}

Key& Keys::add(std::string_view name, std::string value, std::string_view meaning,
               Key::Apply apply) {
    Key& key = keys_.emplace_back(Key{name, std::move(value), meaning, std::move(apply)});
    for (const auto& [checked, check] : checks_) {
        if (checked == name) {
            key.then(check);
        }
    }
    return key;
}

Key& Keys::on_off(std::string_view name, bool& target, std::string_view meaning) {
    Key& key = add(name, "on|off", meaning,
                   [&target](std::string_view text) { target = parse_switch(text); });
    key.preset = target ? "on" : "off";
    return key;
}

std::string Keys::alternatives(std::span<const std::string_view> words) {
    return fmt::to_string(fmt::join(words, "|"));
}

}  // namespace surplus
