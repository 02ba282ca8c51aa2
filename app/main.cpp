#include <array>

#include "app/commands.hpp"
#include "os/descriptors.hpp"
#include "os/log.hpp"
#include "os/text.hpp"

namespace surplus {
namespace {

struct Subcommand {
    std::string_view name;
    std::string_view purpose;
    commands::Main* function;
};

constexpr std::array subcommands = std::to_array<Subcommand>({
    {"host", "get this machine's large datagrams across a path that drops them", commands::host},
    {"run", "forward packets, as a wire or a router", commands::run},
    {"devices", "list the cards and interfaces that could be ports", commands::devices},
    {"status", "say whether a running instance is helping, and if not, why", commands::status},
    {"show", "show a running instance's counters, ports, paths or other tables", commands::show},
    {"clear", "reset the counts that `surplus show` prints", commands::clear},
    {"top", "watch a running instance's problems, peers, ports and nodes", commands::top},
    {"trace", "follow packets through a running instance", commands::trace},
    {"capture", "write a running instance's frames to a pcapng file", commands::capture},
    {"reload", "make a running instance read its configuration file again", commands::reload},
    {"rule", "add or delete an endpoint rule on a running instance", commands::rule},
    {"route", "change or look up the routes of a running router", commands::route},
    {"address", "add or delete an address on a running router", commands::address},
    {"neighbor", "add or delete a neighbour on a running router", commands::neighbor},
    {"reprobe", "make a running endpoint probe its paths now", commands::reprobe},
    {"bypass", "stop the kernel from forwarding for a wire that has ended", commands::bypass},
    {"inspect", "decode and verify a capture", commands::inspect},
    {"gen", "write sample or load traffic to a capture", commands::gen},
    {"bench", "measure surplus's own speed, or test another device", commands::bench},
    {"probe", "measure a path's MTU", commands::probe},
    {"respond", "answer the probes of `surplus probe`", commands::respond},
});

void print_help() {
    fmt::print(
        "Usage: surplus COMMAND [options]\n\n"
        "Gets large UDP datagrams across paths that drop them, and verifies UDP options.\n\n"
        "Commands:\n");
    for (const Subcommand& subcommand : subcommands) {
        fmt::print("  {:<10} {}\n", subcommand.name, subcommand.purpose);
    }
    fmt::print("\n`surplus COMMAND --help` gives a command's options, with examples.\n");
}

void dispatch(Arguments arguments) {
    if (arguments.empty()) {
        throw UsageError{"a command is missing; `surplus --help` lists them"};
    }
    const std::string& first = arguments.front();
    if (first == "--help" || first == "-h" || first == "help") {
        print_help();
    } else if (first == "--version") {
        fmt::print("surplus {}\n", SURPLUS_VERSION);
    } else {
        choose_entry("command", first, subcommands).function(arguments.subspan(1));
    }
    if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) {
        fail("cannot write standard output");
    }
}

int exit_status(Arguments arguments) {
    try {
        dispatch(arguments);
        return 0;
    } catch (const HelpShown&) {
        return 0;
    } catch (const commands::ProblemShown&) {
        return 1;
    } catch (const std::bad_alloc&) {
        log("out of memory: free some, or lower --reassembly-memory, --buffers or --workers");
        return 1;
    } catch (const std::exception& error) {
        std::fflush(stdout);
        if (const auto* system = dynamic_cast<const std::system_error*>(&error);
            system != nullptr && system->code() == std::errc::too_many_files_open) {
            log("too many open files for a limit of {} descriptors: raise `ulimit -n`, or "
                "LimitNOFILE= under systemd",
                descriptor_limit());
            return 1;
        }
        log("{}", error.what());
        return dynamic_cast<const UsageError*>(&error) != nullptr ? 2 : 1;
    }
}

}  // namespace
}  // namespace surplus

int main(int argc, char** argv) {
    const int status = surplus::exit_status(std::vector<std::string>{argv + 1, argv + argc});
    surplus::await_writes(std::chrono::seconds{1});
    return status;
}
