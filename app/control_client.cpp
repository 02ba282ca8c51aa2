#include "app/control_client.hpp"

#include <fmt/core.h>

#include "os/socket.hpp"
#include "tools/table.hpp"

namespace surplus {
namespace {

/// On a socket with a timeout, calls fail with EINTR after Ctrl-Z and `fg`, so they are retried.
std::string converse(const std::string& path, const std::string& request,
                     const std::string& failure) {
    constexpr timeval timeout{.tv_sec = 30, .tv_usec = 0};
    constexpr size_t longest_answer = 4 << 20;
    const sockaddr_un address = control_address(path);
    const Fd fd = open_socket(AF_UNIX, SOCK_STREAM);
    for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO}) {
        set_option(fd, SOL_SOCKET, option, timeout);
    }
    check(TEMP_FAILURE_RETRY(connect_to(fd, address)), failure);
    check(TEMP_FAILURE_RETRY(send(fd.get(), request.data(), request.size(), MSG_NOSIGNAL)),
          failure);

    // Stop at the newline: after a request that is too long, the instance resets the connection.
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

Json ControlClient::ask(const Command& command) const {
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

/// Fetches pages from `next` on, until it has `rows`. Leaves `next` empty after the last page.
Json ControlClient::fetch_rows(const std::string& subject, size_t rows,
                               std::optional<std::string>& next) const {
    Json part = Json::array();
    do {
        Json page = next ? ask({"show", subject, *next}) : ask({"show", subject});
        next =
            page.contains("next") ? std::optional{page["next"].get<std::string>()} : std::nullopt;
        if (!page.contains("rows")) {
            return page;
        }
        std::ranges::move(page["rows"], std::back_inserter(part));
    } while (next && part.size() < rows);
    return part;
}

Json ControlClient::show(const std::string& subject, size_t rows) const {
    std::optional<std::string> next;
    return fetch_rows(subject, rows, next);
}

void ControlClient::print(const std::string& subject, bool json) const {
    // A full routing table would take gigabytes as one JSON tree.
    constexpr size_t rows_at_once = 4096;
    size_t rows = 0;
    std::optional<std::string> next;
    do {
        const Json part = fetch_rows(subject, rows_at_once, next);
        if (!part.is_array()) {
            return fmt::print("{}", json ? to_line(part) + '\n' : format_counters(part));
        }
        if (json) {
            for (const Json& row : part) {
                fmt::print("{}{}", rows++ == 0 ? '[' : ',', to_line(row));
            }
        } else if (!part.empty() || rows == 0) {
            fmt::print("{}", format_table(part));
            rows += part.size();
        }
    } while (next);
    if (json) {
        fmt::print("{}]\n", rows == 0 ? "[" : "");
    }
}

}  // namespace surplus
