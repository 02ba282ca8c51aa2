#include "control/request_server.hpp"

#include <algorithm>

#include <poll.h>
#include <sys/socket.h>

#include "os/error.hpp"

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
    // Stalled clients give way to new ones, so they need no timeout. Those that wait for us go
    // last.
    if (clients_.size() == max_clients) {
        hang_up(std::ranges::min_element(clients_, {}, [](const auto& entry) {
                    return std::pair{entry.second.awaited.has_value(), entry.second.serial};
                })->second);
    }
    const int fd = accept4(listener_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd >= 0) {
        Client& client = clients_.emplace(fd, Client{Fd{fd}, ++accepted_}).first->second;
        loop_.watch(fd, POLLIN, [this, &client] { read_request(client); });
    }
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
        std::string text = answer_(std::string_view{client.text}.substr(0, end), client.fd);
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
