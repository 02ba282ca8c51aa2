#include "control/config/config_file.hpp"

#include <fmt/core.h>

#include "os/text.hpp"
#include "os/text_file.hpp"

namespace surplus {

std::vector<Setting> read_config_file(const std::string& path, const Keys& keys) {
    constexpr size_t max_size = 16 << 20;
    constexpr size_t most_settings = 1'000'000;
    std::vector<Setting> settings;
    each_line(path, max_size, [&](std::string_view line, size_t number) {
        if (line.starts_with('[') && line.ends_with(']')) {
            return;  // sections only group keys for the reader
        }
        if (settings.size() == most_settings) {
            throw UsageError{fmt::format("a file can have {} settings", most_settings)};
        }
        const auto [key, value] = split_pair(line, '=', "key = value");
        std::string name{key};
        std::ranges::replace(name, '_', '-');
        name = choose_entry("key", name, keys.all()).name;
        settings.push_back({std::move(name), std::string{unquote(value)}, path, number});
    });
    return settings;
}

}  // namespace surplus
