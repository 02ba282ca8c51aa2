// The socket calls, without their casts. Those that return an `int` return what the system's do.
#pragma once

#include <sys/socket.h>

#include "os/error.hpp"
#include "os/handle.hpp"

namespace surplus {

inline Fd open_socket(int domain, int type, int protocol = 0) {
    return Fd{check(socket(domain, type | SOCK_CLOEXEC, protocol), "cannot open a socket")};
}

template <class SocketAddress>
int bind_to(const Fd& fd, const SocketAddress& address) noexcept {
    return bind(fd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address);
}

template <class SocketAddress>
int connect_to(const Fd& fd, const SocketAddress& address) noexcept {
    return connect(fd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address);
}

template <class T>
int set_option(const Fd& fd, int level, int name, const T& value) noexcept {
    return setsockopt(fd.get(), level, name, &value, sizeof value);
}

/// Zero where the option cannot be read.
template <class T>
T get_option(int fd, int level, int name) noexcept {
    T value{};
    socklen_t size = sizeof value;
    getsockopt(fd, level, name, &value, &size);
    return value;
}

/// Beyond the system's limit where the process may, and otherwise up to it.
inline void enlarge_buffers(const Fd& fd, int bytes) noexcept {
    if (set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, bytes) != 0 ||
        set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, bytes) != 0) {
        set_option(fd, SOL_SOCKET, SO_RCVBUF, bytes);
        set_option(fd, SOL_SOCKET, SO_SNDBUF, bytes);
    }
}

}  // namespace surplus
