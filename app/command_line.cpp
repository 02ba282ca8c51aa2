#include "app/command_line.hpp"

#include <algorithm>
#include <iostream>
#include <map>

#include <boost/program_options.hpp>
#include <fmt/core.h>

#include "os/text.hpp"

namespace surplus {

namespace po = boost::program_options;

struct CommandLine::Parts {
    std::string usage;
    std::string purpose;
    std::string examples;
    po::options_description options{"Options", 100, 56};
    std::map<std::string, Take> takers{};

    po::parsed_options parse(Arguments arguments) const {
        // An abbreviation that works today would break with the next flag that is added.
        constexpr int style =
            po::command_line_style::unix_style & ~po::command_line_style::allow_guessing;
        try {
            return po::command_line_parser({arguments.begin(), arguments.end()})
                .options(options)
                .style(style)
                .run();
        } catch (const po::unknown_option& error) {
            std::vector<std::string> flags;
            for (const auto& option : options.options()) {
                flags.push_back("--" + option->long_name());
            }
            const std::string given = error.get_option_name();
            choose("flag", given.substr(0, given.find('=')),
                   std::vector<std::string_view>{flags.begin(), flags.end()});
            throw UsageError{fmt::format("flags are written in lower case: '{}'", given)};
        } catch (const po::error& error) {
            throw UsageError{error.what()};
        }
    }
};

CommandLine::CommandLine(std::string usage, std::string_view purpose, std::string_view examples)
    : parts_(new Parts{std::move(usage), std::string{purpose}, std::string{examples}}) {
    parts_->options.add_options()("help,h", "show this help");
}

CommandLine::~CommandLine() = default;

void CommandLine::flag(std::string_view name, bool& target, std::string_view help) {
    parts_->options.add_options()(std::string{name}.c_str(), std::string{help}.c_str());
    parts_->takers[std::string{name}] = [&target](std::string_view) { target = true; };
}

void CommandLine::option(std::string_view name, std::string_view value, std::string_view help,
                         Take take) {
    repeated(name, value, help,
             [take = std::move(take), seen = false](std::string_view text) mutable {
                 if (std::exchange(seen, true)) {
                     throw UsageError{"it is given twice"};
                 }
                 take(text);
             });
}

void CommandLine::repeated(std::string_view name, std::string_view value, std::string_view help,
                           Take take) {
    parts_->options.add_options()(std::string{name}.c_str(),
                                  po::value<std::string>()->value_name(std::string{value}),
                                  std::string{help}.c_str());
    parts_->takers[std::string{name}] = std::move(take);
}

std::vector<std::string> CommandLine::parse(Arguments arguments, size_t least, size_t most) {
    std::vector<std::string> operands;
    for (const po::option& option : parts_->parse(arguments).options) {
        const std::string value = option.value.empty() ? "" : option.value.front();
        if (option.string_key == "help") {
            std::cout << "Usage: surplus " << parts_->usage << "\n\n"
                      << parts_->purpose << "\n\n"
                      << parts_->options << "\nExamples:\n"
                      << parts_->examples;
            throw HelpShown{};
        }
        if (option.string_key.empty()) {
            operands.push_back(value);
        } else {
            explain("--" + option.string_key, [&] { parts_->takers.at(option.string_key)(value); });
        }
    }
    if (operands.size() > most) {
        throw UsageError{
            fmt::format("unexpected '{}'; usage: surplus {}", operands[most], parts_->usage)};
    }
    if (operands.size() < least) {
        throw UsageError{"an argument is missing; usage: surplus " + parts_->usage};
    }
    return operands;
}

std::string parse_action(const std::string& word, const std::vector<std::string_view>& actions) {
    const std::string action = word == "delete" ? "del" : word == "list" ? "show" : word;
    return std::string{actions[choose("action", action, actions)]};
}

std::vector<std::string> take_eal_arguments(Arguments& arguments) {
    const auto separator = std::ranges::find(arguments, "--");
    std::vector<std::string> rest{separator + (separator != arguments.end()), arguments.end()};
    arguments = {arguments.begin(), separator};
    return rest;
}

}  // namespace surplus
