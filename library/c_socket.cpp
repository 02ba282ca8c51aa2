// The C interface, on top of `Socket`.
#include <poll.h>
#include <surplus/socket.h>
#include <surplus/socket.hpp>

#include "os/clock.hpp"
#include "os/ip_socket.hpp"

struct surplus_socket {  // NOLINT(readability-identifier-naming)
    surplus::Socket socket;
    surplus::Message latest{};  // which the caller's `exp_data` points into
};

namespace surplus {
namespace {

/// Turns an exception into errno and `failed`.
template <class Result, class Call>
Result with_errno(Result failed, Call call) noexcept {
    try {
        return call();
    } catch (const std::system_error& error) {
        errno = error.code().value();
    } catch (const std::exception&) {
        errno = ENOMEM;
    }
    return failed;
}

void require_that(bool holds, int error = EINVAL) {
    if (!holds) {
        throw std::system_error{error, std::generic_category()};
    }
}

Peer peer_of(const sockaddr* given, socklen_t size) {
    require_that(given != nullptr && size >= sizeof(sockaddr_in));
    const bool is_ipv6 = given->sa_family == AF_INET6;
    require_that(is_ipv6 || given->sa_family == AF_INET, EAFNOSUPPORT);
    require_that(!is_ipv6 || size >= sizeof(sockaddr_in6));
    const SocketAddress address{*given};
    return {address.address(), address.port(), is_ipv6 ? address.ipv6.sin6_scope_id : 0};
}

void store_peer(const Peer& peer, sockaddr* to, socklen_t& room) noexcept {
    const SocketAddress address{peer.address, peer.port, peer.scope};
    const socklen_t size =
        peer.address.family == Family::ipv4 ? sizeof(sockaddr_in) : sizeof(sockaddr_in6);
    std::memcpy(to, &address.ipv6, std::min(size, std::exchange(room, size)));
}

SendOptions send_options_of(const surplus_options& given) {
    const auto has = [&](u32 bit) { return (given.present & bit) != 0; };
    const auto if_present = [&](u32 bit, auto value) {
        return has(bit) ? std::optional{value} : std::nullopt;
    };
    const bool is_whole = (given.flags & SURPLUS_NEVER_FRAGMENT) != 0;
    const bool is_split = (given.flags & SURPLUS_ALWAYS_FRAGMENT) != 0;
    require_that(given.present < 2 * SURPLUS_MIN_PMTU && !(is_whole && is_split) &&
                 given.mrds_segments <= UINT8_MAX &&
                 std::ranges::all_of(given.reserved, std::logical_not{}));
    using enum SendOptions::Fragment;
    SendOptions options{
        .apc = has(SURPLUS_APC),
        .time = has(SURPLUS_TIME) && given.time_value == 0,
        .options = {.mds = if_present(SURPLUS_MDS, given.mds),
                    .mrds = if_present(SURPLUS_MRDS,
                                       Mrds{given.mrds_size, static_cast<u8>(given.mrds_segments)}),
                    .req = if_present(SURPLUS_REQ, given.req),
                    .res = if_present(SURPLUS_RES, given.res)},
        .min_pmtu = if_present(SURPLUS_MIN_PMTU, MinPmtu{given.min_pmtu, given.returned_pmtu,
                                                         (given.flags & SURPLUS_RETURN_PMTU) != 0}),
        .min_length = given.min_length,
        .fragment = is_whole   ? forbidden
                    : is_split ? always
                               : if_needed};
    if (has(SURPLUS_TIME) && !options.time) {
        options.options.time = {given.time_value, given.time_echo};
    }
    if (has(SURPLUS_EXP)) {
        options.experiments = {
            {given.exp_id, {static_cast<const u8*>(given.exp_data), given.exp_size}}};
    }
    return options;
}

surplus_options options_in(const Message& message, bool is_truncated) noexcept {
    surplus_options found{};
    const auto take = [&](u32 bit, const auto& option) {
        found.present |= option ? bit : 0;
        return option.value_or(std::remove_cvref_t<decltype(*option)>{});
    };
    const auto flag = [&](u32 bit, bool is_set) { found.flags |= is_set ? bit : 0; };
    const Mrds mrds = take(SURPLUS_MRDS, message.options.mrds);
    const Timestamp time = take(SURPLUS_TIME, message.options.time);
    const MinPmtu min_pmtu = take(SURPLUS_MIN_PMTU, message.min_pmtu);
    found.req = take(SURPLUS_REQ, message.options.req);
    found.res = take(SURPLUS_RES, message.options.res);
    found.mds = take(SURPLUS_MDS, message.options.mds);
    found.mrds_size = mrds.size;
    found.mrds_segments = mrds.segments;
    found.time_value = time.value;
    found.time_echo = time.echo;
    found.min_pmtu = min_pmtu.minimum;
    found.returned_pmtu = min_pmtu.returned;
    found.present |= message.findings.has(Finding::apc_ok) ? SURPLUS_APC : 0;
    if (!message.experiments.empty()) {
        const auto& [id, contents] = message.experiments.front();
        found.present |= SURPLUS_EXP;
        found.exp_id = id;
        found.exp_size = static_cast<u16>(contents.size());
        found.exp_data = contents.data();
    }
    flag(SURPLUS_RETURN_PMTU, min_pmtu.wants_return);
    flag(SURPLUS_REASSEMBLED, message.findings.has(Finding::reassembled));
    flag(SURPLUS_APC_BAD, message.findings.has(Finding::apc_bad));
    flag(SURPLUS_OPTIONS_DISCARDED, message.findings.has(discarding));
    flag(SURPLUS_TRUNCATED, is_truncated);
    return found;
}

/// Unlike `Socket::receive`, it ends at a signal, as C programs expect.
Message await_message(Socket& socket, int timeout_ms) {
    const TimePoint end = steady_now() + std::chrono::milliseconds{timeout_ms};
    for (;;) {
        if (std::optional<Message> message = socket.receive()) {
            return std::move(*message);
        }
        require_that(timeout_ms < 0 || steady_now() < end, EAGAIN);
        pollfd readable{socket.fd(), POLLIN, 0};
        const timespec left = to_timespec(end - steady_now());
        check(ppoll(&readable, 1, timeout_ms < 0 ? nullptr : &left, nullptr), "cannot wait");
    }
}

}  // namespace
}  // namespace surplus

surplus_socket* surplus_open(const sockaddr* local, socklen_t local_size, unsigned flags) {
    using namespace surplus;
    return with_errno<surplus_socket*>(nullptr, [&] {
        require_that(flags < 2 * SURPLUS_REQUIRE_APC);
        return new surplus_socket{
            Socket{{.local = peer_of(local, local_size),
                    .required = (flags & SURPLUS_REQUIRE_APC) != 0 ? Kinds{Kind::apc} : Kinds{},
                    .answer_probes = (flags & SURPLUS_ANSWER_PROBES) != 0,
                    .find_path_mtu = (flags & SURPLUS_FIND_PATH_MTU) != 0}}};
    });
}

void surplus_close(surplus_socket* socket) {
    delete socket;
}

int surplus_fd(const surplus_socket* socket) {
    return socket->socket.fd();
}

uint16_t surplus_port(const surplus_socket* socket) {
    return socket->socket.port();
}

ssize_t surplus_sendto(surplus_socket* socket, const void* data, size_t size,
                       const surplus_options* options, const sockaddr* to, socklen_t to_size) {
    using namespace surplus;
    return with_errno<ssize_t>(-1, [&] {
        const std::error_code error =
            socket->socket.send(peer_of(to, to_size), {static_cast<const u8*>(data), size},
                                options != nullptr ? send_options_of(*options) : SendOptions{});
        require_that(!error, error.value());
        return static_cast<ssize_t>(size);
    });
}

ssize_t surplus_recvfrom(surplus_socket* socket, void* buffer, size_t size, int timeout_ms,
                         surplus_options* options, sockaddr* from, socklen_t* from_size) {
    using namespace surplus;
    return with_errno<ssize_t>(-1, [&] {
        require_that(from == nullptr || from_size != nullptr);
        const Message& message = socket->latest = await_message(socket->socket, timeout_ms);
        const Bytes data = Bytes{message.data}.first(std::min(size, message.data.size()));
        put({static_cast<u8*>(buffer), size}, data);
        if (options != nullptr) {
            *options = options_in(message, data.size() != message.data.size());
        }
        if (from != nullptr) {
            store_peer(message.from, from, *from_size);
        }
        return static_cast<ssize_t>(data.size());
    });
}

int surplus_get_path(surplus_socket* socket, const sockaddr* to, socklen_t to_size,
                     surplus_path* path) {
    using namespace surplus;
    return with_errno(-1, [&] {
        const Path known = socket->socket.path(peer_of(to, to_size));
        *path = {static_cast<u32>(known.max_packet_size),
                 static_cast<u32>(known.max_data_size),
                 static_cast<u32>(known.state),
                 known.peer_answers,
                 known.mrds.size,
                 known.mrds.segments,
                 static_cast<u64>(known.rtt.count()),
                 {}};
        return 0;
    });
}
