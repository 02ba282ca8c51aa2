#include "control/request_server.hpp"

#include <algorithm>
#include <cstring>

#include <poll.h>
#include <sys/socket.h>

#include "os/clock.hpp"
#include "os/descriptors.hpp"
#include "os/error.hpp"
#include "os/log.hpp"

namespace surplus {

RequestServer::RequestServer(EventLoop& loop, Fd listener, std::string terminator, Answer answer)
    : loop_(loop),
      listener_(std::move(listener)),
      terminator_(std::move(terminator)),
      answer_(std::move(answer)) {
    check(listen(listener_.get(), SOMAXCONN), "cannot listen");
    loop_.watch(listener_.get(), POLLIN, [this] { accept_client(); });
}

RequestServer::~RequestServer() {
    loop_.forget(listener_.get());
    for (const auto& [fd, client] : clients_) {
        loop_.forget(fd);
    }
}

void RequestServer::accept_client() {
    // These may use the reserve, so that an instance that is short of descriptors still answers.
    constexpr size_t assured_clients = 3;
    if (clients_.size() == max_clients ||
        (clients_.size() >= assured_clients && !has_free_descriptors(descriptor_reserve + 1))) {
        hang_up_on_oldest();
    }
    const int fd = accept4(listener_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd >= 0) {
        has_backed_off_ = false;
        Client& client = clients_.emplace(fd, Client{Fd{fd}, ++accepted_}).first->second;
        loop_.watch(fd, POLLIN, [this, &client] { read_request(client); });
    } else if (errno != EAGAIN && errno != ECONNABORTED) {
        back_off(errno);
    }
}

// The client stays in the backlog, so the listener stays readable.
void RequestServer::back_off(int error) {
    using namespace std::chrono_literals;
    if (const TimePoint now = steady_now(); now >= next_warning_) {
        next_warning_ = now + 1min;
        log("clients must wait, since none can be accepted: {}", std::strerror(error));
    }
    if (std::exchange(has_backed_off_, true) && !clients_.empty()) {
        hang_up_on_oldest();  // it has had a pause in which to finish
    } else {
        loop_.pause(listener_.get(), 100ms);
    }
}

// Stalled clients give way to new ones, so they need no timeout. Those that wait for us go last.
void RequestServer::hang_up_on_oldest() {
    hang_up(std::ranges::min_element(clients_, {}, [](const auto& entry) {
                return std::pair{entry.second.awaited.has_value(), entry.second.serial};
            })->second);
}

void RequestServer::read_request(Client& client) {
    std::array<char, max_request> chunk{};
    const ssize_t got = recv(client.fd.get(), chunk.data(), max_request - client.text.size(), 0);
    if (got < 0 && errno == EAGAIN) {
        return;
    }
    if (got <= 0) {
        hang_up(client);
        return;
    }
    client.text.append(chunk.data(), static_cast<size_t>(got));
    const size_t end = client.text.find(terminator_);
    if (end != std::string::npos || client.text.size() == max_request) {
        const size_t size = std::min(end, max_request) + terminator_.size();
        std::string text = answer_(std::string_view{client.text}.substr(0, size), client.fd);
        client.awaited = std::exchange(deferral_, {});
        if (client.awaited) {
            // poll reports a closed connection without being asked.
            loop_.watch(client.fd.get(), 0, [this, &client] { hang_up(client); });
        } else {
            begin_answer(client, std::move(text));
        }
    }
}

void RequestServer::answer_deferred(size_t event, const std::string& text) {
    for (auto& [fd, client] : clients_) {
        if (client.awaited == event) {
            begin_answer(client, text);
        }
    }
}

void RequestServer::begin_answer(Client& client, std::string text) {
    client.text = std::move(text);
    loop_.watch(client.fd.get(), POLLOUT, [this, &client] { write_answer(client); });
}

void RequestServer::write_answer(Client& client) {
    const std::string_view rest = std::string_view{client.text}.substr(client.written);
    const ssize_t sent = send(client.fd.get(), rest.data(), rest.size(), MSG_NOSIGNAL);
    client.written += static_cast<size_t>(std::max<ssize_t>(sent, 0));
    if (client.written == client.text.size() || (sent < 0 && errno != EAGAIN)) {
        hang_up(client);
    }
}

void RequestServer::hang_up(const Client& client) {
    const int fd = client.fd.get();
    loop_.forget(fd);
    clients_.erase(fd);
}

}  // namespace surplus
