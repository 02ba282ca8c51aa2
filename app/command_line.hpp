// A subcommand's flags, on Boost.Program_options.
#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

namespace surplus {

using Arguments = std::span<const std::string>;

/// Thrown once `--help` has been answered.
struct HelpShown {};

class CommandLine {
public:
    using Take = std::function<void(std::string_view)>;

    /// `examples` are lines of shell, for `--help`.
    CommandLine(std::string usage, std::string_view purpose, std::string_view examples);
    ~CommandLine();

    void flag(std::string_view name, bool& target, std::string_view help);
    /// A flag with a value. A `UsageError` from `take` is reported with the flag's name.
    void option(std::string_view name, std::string_view value, std::string_view help, Take take);
    void repeated(std::string_view name, std::string_view value, std::string_view help, Take take);

    /// Returns the operands, of which there must be from `least` to `most`.
    std::vector<std::string> parse(Arguments arguments, size_t least = 0, size_t most = 0);

private:
    struct Parts;
    std::unique_ptr<Parts> parts_;
};

/// One of `actions`. As with `ip`, "delete" stands for "del", and "list" for "show".
std::string parse_action(const std::string& word, const std::vector<std::string_view>& actions);

/// Removes `--` and what follows it from `arguments`, and returns the latter.
std::vector<std::string> take_eal_arguments(Arguments& arguments);

}  // namespace surplus
