#include "control/control_socket.hpp"

#include <fmt/core.h>
#include <sys/stat.h>

#include "os/socket.hpp"

namespace surplus {
namespace {

std::string default_directory() {
    const char* runtime = std::getenv("XDG_RUNTIME_DIR");
    return geteuid() == 0       ? "/run/surplus"
           : runtime != nullptr ? fmt::format("{}/surplus", runtime)
                                : fmt::format("/tmp/surplus-{}", geteuid());
}

bool is_served(const std::string& path) {
    const Fd probe = open_socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK);
    return connect_to(probe, control_address(path)) == 0 || errno == EAGAIN;
}

std::string free_default_path() {
    const std::string directory = default_directory();
    mkdir(directory.c_str(), S_IRWXU);
    if (struct stat status{};
        lstat(directory.c_str(), &status) != 0 || status.st_uid != geteuid()) {
        throw std::runtime_error{
            fmt::format("{} is not a directory of this user's: give --control SOCKET", directory)};
    }
    return is_served(default_control_path()) ? fallback_control_path(getpid())
                                             : default_control_path();
}

Fd create_socket(const std::string& path) {
    if (is_served(path)) {
        throw std::runtime_error{path + " belongs to a running instance: give another --control"};
    }
    if (struct stat status{}; lstat(path.c_str(), &status) == 0) {
        if (!S_ISSOCK(status.st_mode)) {
            throw std::runtime_error{path + " exists and is not a socket: give another --control"};
        }
        unlink(path.c_str());  // left by a crash
    }
    Fd fd = open_socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK);
    check(fchmod(fd.get(), S_IRUSR | S_IWUSR), "cannot restrict the control socket");
    const std::string failure = "cannot create the control socket " + path;
    check(bind_to(fd, control_address(path)), failure);
    return fd;
}

}  // namespace

std::string default_control_path() {
    return default_directory() + "/control.sock";
}

std::string fallback_control_path(pid_t process) {
    return fmt::format("{}/control-{}.sock", default_directory(), process);
}

sockaddr_un control_address(const std::string& path) {
    sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
    if (path.empty() || path.size() >= sizeof address.sun_path) {
        throw UsageError{fmt::format("the control socket's path must have 1 to {} bytes: '{}'",
                                     sizeof address.sun_path - 1, path)};
    }
    path.copy(address.sun_path, path.size());
    return address;
}

ControlServer::ControlServer(EventLoop& loop, const std::optional<std::string>& path,
                             Execute execute)
    : path_(path ? *path : free_default_path()),
      server_(loop, create_socket(path_), "\n",
              [execute = std::move(execute)](std::string_view request, const Fd&) {
                  return answer_request(request, execute);
              }) {}

ControlServer::~ControlServer() {
    unlink(path_.c_str());
}

Json result_answer(Json result) {
    return {{"result", std::move(result)}};
}

Json error_answer(const std::exception& error, std::string_view prefix) {
    return {{"error", fmt::format("{}{}", prefix, error.what())},
            {"usage", dynamic_cast<const UsageError*>(&error) != nullptr}};
}

std::string answer_request(std::string_view request, const ControlServer::Execute& execute) {
    Json answer;
    try {
        const Json words = Json::parse(request, nullptr, false);
        if (!words.is_array() || words.empty() || !std::ranges::all_of(words, &Json::is_string)) {
            throw UsageError{"a request is a JSON array of words on one line"};
        }
        answer = result_answer(execute(words.get<Command>()));
    } catch (const std::exception& error) {
        answer = error_answer(error);
    }
    return to_line(answer) + '\n';
}

}  // namespace surplus
