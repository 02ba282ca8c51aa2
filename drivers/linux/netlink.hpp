// rtnetlink, through libmnl.
#pragma once

#include <functional>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include <linux/rtnetlink.h>

#include "os/handle.hpp"
#include "protocol/ip/prefix.hpp"

struct mnl_socket;

namespace surplus {

/// A list of attributes, by type.
class NetlinkAttributes {
public:
    /// None that is read here has a higher type.
    static constexpr u16 types = 40;

    explicit NetlinkAttributes(Bytes list) noexcept;

    /// Empty if it is missing.
    Bytes operator[](u16 type) const noexcept { return by_type_[type]; }
    /// For a flag, which is empty in any case.
    bool has(u16 type) const noexcept { return by_type_[type].data() != nullptr; }

    std::string_view text(u16 type) const noexcept {
        const std::string_view all{reinterpret_cast<const char*>(by_type_[type].data()),
                                   by_type_[type].size()};
        return all.substr(0, all.find('\0'));
    }

    template <class T>
    std::optional<T> get(u16 type) const noexcept {
        const Bytes value = by_type_[type];
        return value.size() == sizeof(T) ? std::optional{load<T>(value.data())} : std::nullopt;
    }

private:
    std::array<Bytes, types> by_type_{};
};

/// One message of the kernel's: its fixed header, and its attributes.
class NetlinkMessage {
public:
    explicit NetlinkMessage(const nlmsghdr& message) noexcept : message_(message) {}

    Bytes bytes() const noexcept {
        return {reinterpret_cast<const u8*>(&message_), message_.nlmsg_len};
    }
    u16 type() const noexcept { return message_.nlmsg_type; }
    u16 flags() const noexcept { return message_.nlmsg_flags; }

    /// Zeroed if the message is too short for it.
    template <class Header>
    Header header() const noexcept {
        return payload().size() >= sizeof(Header) ? load<Header>(payload().data()) : Header{};
    }

    template <class Header>
    NetlinkAttributes attributes() const noexcept {
        return NetlinkAttributes{
            payload().subspan(std::min<size_t>(NLMSG_ALIGN(sizeof(Header)), payload().size()))};
    }

private:
    Bytes payload() const noexcept { return bytes().subspan(sizeof message_); }

    const nlmsghdr& message_;
};

/// Nothing unless `domain` is AF_INET or AF_INET6, and `octets` are as long as its addresses.
std::optional<Address> address_from(int domain, Bytes octets) noexcept;

/// The bytes of one of the kernel's structures, or of a number.
template <class T>
Bytes native_bytes(const T& value) noexcept {
    return {reinterpret_cast<const u8*>(&value), sizeof value};
}

struct NetlinkRequest {
    u16 type;
    Bytes header;
    u16 flags = NLM_F_DUMP;
    /// They are short.
    std::vector<std::pair<u16, Bytes>> attributes{};
    int protocol = NETLINK_ROUTE;
};

using NetlinkVisitor = std::function<void(const NetlinkMessage&)>;

/// Sends a request, and calls `visit` for each message of the answer. Throws if that fails.
void ask_kernel(const NetlinkRequest& request, const NetlinkVisitor& visit = {});

/// A socket that is read a little at a time: for notifications, or for a long dump.
class NetlinkSocket {
public:
    /// One `receive` takes up to `batch` datagrams. That is one message of a notification, and
    /// several hundred of a dump.
    explicit NetlinkSocket(size_t batch, std::initializer_list<int> groups = {},
                           int queue_bytes = 0, int protocol = NETLINK_ROUTE);

    enum class Result : u8 {
        more,
        empty,
        done,         ///< The answer is complete.
        interrupted,  ///< A change has spoilt the dump.
        overrun,      ///< Notifications have been lost after those that are still to be read.
    };

    int fd() const noexcept;
    void send(const NetlinkRequest& request);
    /// Never waits. Throws if the kernel refuses the request.
    Result receive(const NetlinkVisitor& visit);

private:
    std::unique_ptr<mnl_socket, int (*)(mnl_socket*)> socket_;
    size_t batch_;
    std::unique_ptr<u8[]> buffer_;
};

}  // namespace surplus
