#include "control/config/config.hpp"

#include <algorithm>
#include <filesystem>
#include <map>

#include <fmt/core.h>

#include "control/config/config_file.hpp"
#include "os/text.hpp"

namespace surplus {
namespace {

/// Two settings of one key with the same subject say the same thing.
std::string_view subject(const Key& key, const Setting& setting) {
    return key.repeats == Key::Repeats::for_each_name
               ? trim(std::string_view{setting.value}.substr(0, setting.value.find('=')))
               : "";
}

void apply_key(Config& config, const Key& key, const std::vector<Setting>& from_file,
               const std::vector<Setting>& flags) {
    using BySubject = std::map<std::string_view, std::vector<const Setting*>>;
    std::vector<std::string_view> subjects;  // in order of first mention
    BySubject chosen;
    for (const std::vector<Setting>* source : {&from_file, &flags}) {
        BySubject given;
        for (const Setting& setting : *source) {
            if (setting.key != key.name) {
                continue;
            }
            const std::string_view about = subject(key, setting);
            if (given.contains(about) && key.repeats != Key::Repeats::yes) {
                throw UsageError{fmt::format("{}: {}{}{} is given twice", setting.origin(),
                                             key.name, about.empty() ? "" : " ", about)};
            }
            if (!given.contains(about) && !chosen.contains(about)) {
                subjects.push_back(about);
            }
            given[about].push_back(&setting);
        }
        given.merge(chosen);
        chosen = std::move(given);
    }
    std::vector<std::string>& values = (config.given[key.name] = {key.change, {}}).values;
    for (const std::string_view about : subjects) {
        for (const Setting* setting : chosen[about]) {
            explain(setting->origin(), [&] { key.apply(setting->value); });
            values.push_back(setting->value);
        }
    }
}

bool same_file(const std::string& left, const std::string& right) {
    namespace fs = std::filesystem;
    std::error_code error;
    const auto resolve = [&](const std::string& path, const char* standard) {
        return fs::weakly_canonical(fs::absolute(path == "-" ? standard : path, error), error);
    };
    const fs::path written = resolve(left, "/dev/stdout");
    const fs::path other = resolve(right, "/dev/stdin");
    return !fs::is_character_file(written, error) &&
           (written == other || fs::equivalent(written, other, error));
}

void check_files(const Config& config, const std::optional<std::string>& file) {
    constexpr size_t most_files = 256;
    std::vector<std::string> in_use;
    if (file) {
        in_use.push_back(*file);
    }
    for (const PortSpec& port : config.ports) {
        const std::vector<std::string> inputs = port.inputs();
        in_use.insert(in_use.end(), inputs.begin(), inputs.end());
    }
    for (const PortSpec& port : config.ports) {
        for (const std::string& output : port.outputs()) {
            if (in_use.size() >= most_files) {
                throw UsageError{
                    fmt::format("a run that writes files can use {} of them", most_files)};
            }
            if (std::ranges::any_of(in_use,
                                    [&](const auto& used) { return same_file(output, used); })) {
                throw UsageError{fmt::format(
                    "port {}: writing {} would overwrite a file that this run also uses", port.name,
                    output)};
            }
            in_use.push_back(output);
        }
    }
}

void check_whole(Config& config) {
    if (config.ports.empty()) {
        throw UsageError{"no ports: give --port NAME=SPEC, or --config FILE"};
    }
    for (const auto& feature : config.features) {
        feature->check(config);
    }
    if (config.mode == Mode::wire && config.ports.size() % 2 != 0) {
        throw UsageError{fmt::format("a wire joins ports in pairs, but port {} has no partner",
                                     config.ports.back().name)};
    }
}

}  // namespace

std::string Setting::origin() const {
    return !operand.empty() ? std::string{operand}
           : file.empty()   ? "--" + key
                            : fmt::format("{}:{}", file, line);
}

bool Config::offline() const {
    return std::ranges::all_of(
        ports, [](const PortSpec& port) { return port.kind == PortSpec::Kind::capture; });
}

Resources Config::resources() const {
    Resources all;
    for (const auto& feature : features) {
        feature->add_resources(all, *this);
    }
    return all;
}

PortId Config::port_id(std::string_view name) const {
    const auto port = std::ranges::find(ports, name, &PortSpec::name);
    if (port == ports.end()) {
        throw UsageError{fmt::format("there is no port named '{}'", name)};
    }
    return static_cast<PortId>(port - ports.begin());
}

std::vector<std::string_view> check_reload(const Config& running, const Config& next) {
    std::vector<std::string_view> waiting;
    for (const auto& [key, given] : running.given) {
        if (given.change == Key::Change::takes_effect ||
            next.given.at(key).values == given.values) {
            continue;
        }
        if (given.change == Key::Change::is_refused) {
            throw UsageError{fmt::format("a change of '{}' needs a restart", key)};
        }
        waiting.push_back(key);
    }
    return waiting;
}

Config load_config(const std::optional<std::string>& file, const std::vector<Setting>& flags) {
    Config config;
    config.from_file = file.has_value();
    const Keys keys = config.keys();
    const std::vector<Setting> from_file =
        file ? read_config_file(*file, keys) : std::vector<Setting>{};
    for (const Key& key : keys.all()) {
        apply_key(config, key, from_file, flags);
    }
    check_whole(config);
    check_files(config, file);
    return config;
}

}  // namespace surplus
