#include "app/control_client.hpp"

#include <fmt/core.h>

#include "app/table.hpp"
#include "os/socket.hpp"

namespace surplus {
namespace {

/// Calls on a socket with a timeout are not restarted after a stop, as by Ctrl-Z and `fg`.
std::string converse(const std::string& path, const std::string& request,
                     const std::string& failure) {
    constexpr timeval spin_time{.tv_sec = 30, .tv_usec = 0};
    constexpr size_t longest_answer = 4 << 20;
    const sockaddr_un address = control_address(path);
    const Fd fd = open_socket(AF_UNIX, SOCK_STREAM);
    for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO}) {
        set_option(fd, SOL_SOCKET, option, spin_time);
    }
    check(TEMP_FAILURE_RETRY(connect_to(fd, address)), failure);
    check(TEMP_FAILURE_RETRY(send(fd.get(), request.data(), request.size(), MSG_NOSIGNAL)),
          failure);

    // A request that is too long is answered unread, so the end of the stream may be a reset.
    std::string answer;
    for (std::array<char, 65536> chunk{}; !answer.ends_with('\n');) {
        const ssize_t got =
            check(TEMP_FAILURE_RETRY(recv(fd.get(), chunk.data(), chunk.size(), 0)), failure);
        if (got == 0) {
            break;
        }
        if (answer.append(chunk.data(), static_cast<size_t>(got)).size() > longest_answer) {
            throw std::runtime_error{failure + ": what it sends is over 4 MiB"};
        }
    }
    return answer;
}

}  // namespace

Json ask(const std::optional<std::string>& path, const Command& command) {
    const std::string where = path.value_or(default_control_path());
    const std::string failure = "no answer from a running surplus at " + where;
    Json answer = Json::parse(converse(where, to_line(command) + '\n', failure), nullptr, false);
    if (answer.contains("result")) {
        return std::move(answer["result"]);
    }
    if (!answer.contains("error")) {
        throw std::runtime_error{failure};
    }
    if (answer.value("usage", false)) {
        throw UsageError{answer["error"].get<std::string>()};
    }
    throw std::runtime_error{answer["error"].get<std::string>()};
}

void ask_to_show(const std::optional<std::string>& path, const std::string& subject, size_t rows,
                 const std::function<bool(const Json&)>& take) {
    Json page = ask(path, {"show", subject});
    if (!page.contains("rows")) {
        take(page);
        return;
    }
    for (Json part = Json::array();;
         page = ask(path, {"show", subject, page["next"].get<std::string>()})) {
        std::ranges::move(page["rows"], std::back_inserter(part));
        if (!page.contains("next")) {
            take(part);
            return;
        }
        if (part.size() >= rows && !take(std::exchange(part, Json::array()))) {
            return;
        }
    }
}

Json ask_to_show(const std::optional<std::string>& path, const std::string& subject, size_t rows) {
    Json first;
    ask_to_show(path, subject, rows, [&](const Json& part) {
        first = part;
        return false;
    });
    return first;
}

void print_report(const std::optional<std::string>& path, const std::string& subject, bool json) {
    // A full routing table would take gigabytes as one tree.
    constexpr size_t rows_at_once = 4096;
    size_t rows = 0;
    bool is_table = false;
    ask_to_show(path, subject, rows_at_once, [&](const Json& part) {
        is_table = part.is_array();
        if (!is_table) {
            fmt::print("{}", json ? to_line(part) + '\n' : format_counters(part));
        } else if (json) {
            for (const Json& row : part) {
                fmt::print("{}{}", rows++ == 0 ? '[' : ',', to_line(row));
            }
        } else if (!part.empty() || rows == 0) {
            fmt::print("{}", format_table(part));
            rows += part.size();
        }
        return true;
    });
    if (json && is_table) {
        fmt::print("{}]\n", rows == 0 ? "[" : "");
    }
}

}  // namespace surplus
