#pragma once

#include <optional>
#include <string>

#include "os/event_loop.hpp"

namespace surplus {

/// Answers one request for each connection, and never waits for a client: the thread that runs it
/// also runs the protocol's timers.
class RequestServer : Pinned {
public:
    static constexpr size_t max_clients = 32;
    static constexpr size_t max_request = 8192;

    using Answer = std::function<std::string(std::string_view request, const Fd& client)>;

    /// `listener` is bound and non-blocking. A request ends with `terminator`. One that is too long
    /// is cut off at `max_request` bytes, so `answer` gets it without the terminator.
    RequestServer(EventLoop& loop, Fd listener, std::string terminator, Answer answer);
    ~RequestServer();

    /// Called from within `Answer`, whose result is then ignored: the client waits for `event`.
    void defer(size_t event) noexcept { deferral_ = event; }
    /// Answers every client that still waits for `event`.
    void answer_deferred(size_t event, const std::string& text);

private:
    struct Client {
        Fd fd;
        size_t serial;
        std::string text{};  ///< The request so far, and then the answer.
        size_t written = 0;
        std::optional<size_t> awaited{};
    };

    void accept_client();
    void back_off(int error);
    void hang_up_on_oldest();
    void read_request(Client& client);
    void begin_answer(Client& client, std::string text);
    void write_answer(Client& client);
    void hang_up(const Client& client);

    EventLoop& loop_;
    Fd listener_;
    std::string terminator_;
    Answer answer_;
    std::map<int, Client> clients_;
    size_t accepted_ = 0;
    bool has_backed_off_ = false;  // since it last accepted a client
    TimePoint next_warning_{};
    std::optional<size_t> deferral_;
};

}  // namespace surplus
