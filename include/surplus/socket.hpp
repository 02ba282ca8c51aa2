// A UDP socket with options: the API of RFC 9868 §15, on Linux raw sockets. It needs CAP_NET_RAW.
#pragma once

#include <memory>
#include <system_error>

#include "dplpmtud.hpp"
#include "options.hpp"

namespace surplus {

struct SocketSettings {
    /// Also chooses the IP version. An unspecified address is any, and port 0 is the kernel's
    /// choice.
    Peer local{};

    /// Datagrams that lack one of these are dropped. A required APC must also be right.
    Kinds required{};
    /// So are reassembled datagrams of which any piece lacked one of these.
    Kinds required_per_fragment{};
    /// Drops every packet that has a surplus area.
    bool drop_packets_with_options = false;

    /// Answers REQ with RES, at a limited rate. Probes are then not delivered.
    bool answer_probes = false;
    /// Runs DPLPMTUD towards each peer that is sent to. Its answers are then not delivered.
    bool find_path_mtu = false;
    dplpmtud::Settings timers{.can_ask_path = true};

    ReassemblyLimits reassembly{.memory = 16 << 20};
    /// The peers whose MRDS, TIME and path are remembered. The least recently used gives way,
    /// first among those that were never sent to.
    size_t max_peers = 1024;
};

/// Sizes are of IP packets.
struct SendOptions {
    enum class Fragment : u8 { if_needed, forbidden, always };

    bool apc = false;
    /// Sends TIME, with the peer's own echoed in it.
    bool time = false;
    /// Sent as they are, but for an `apc` or `time` that is asked for above. A `res` must be a
    /// token that the peer has sent, and a `time` cannot be zero.
    Options options{};
    std::vector<Experiment> experiments{};  ///< Each with an ExID of its own.
    /// On each FRAG piece.
    Options per_fragment{};
    /// IPv6 only. A `minimum` of 0, or above the link's MTU, is sent as that MTU. Any other value
    /// under 1280 is refused.
    std::optional<MinPmtu> min_pmtu{};

    /// The packet is padded to this, after EOL.
    size_t min_length = 0;
    /// 0 for `Path::max_packet_size`.
    size_t max_fragment_size = 0;
    /// With `forbidden`, a datagram may be as large as the link allows.
    Fragment fragment = Fragment::if_needed;
    /// 1, 2, 4 or 8. NOPs make each of the datagram's options begin at a multiple of this.
    size_t alignment = 1;
};

struct Message {
    struct OwnedExperiment {
        u16 id;
        std::vector<u8> contents;
    };

    struct UnknownOption {
        u8 kind;
        std::vector<u8> contents;
    };

    Peer from;
    std::vector<u8> data;
    /// The status of the options, such as `Finding::apc_ok`, `apc_bad`, `ocs_bad` or `reassembled`.
    Findings findings;
    Options options;
    std::vector<OwnedExperiment> experiments;
    /// What the pieces carried, if it was reassembled.
    PieceSummary fragments;
    std::optional<MinPmtu> min_pmtu;
    /// The SAFE options of Kinds that were only passed over.
    std::vector<UnknownOption> unknown_options{};
};

/// What is known of the path to one peer.
struct Path {
    /// The largest IP packet that is sent whole: DPLPMTUD's result or, without that, the link's MTU
    /// up to 1500.
    size_t max_packet_size;
    /// The user data that fits it, with no options.
    size_t max_data_size;
    dplpmtud::State state;
    bool peer_answers;
    Mrds mrds;     ///< The peer's, or the least that the RFC allows.
    Duration rtt;  ///< From TIME, or else from probes. Zero until it is measured.
};

/// For one thread at a time. Call `receive` until it returns nothing whenever `fd` is readable:
/// that also runs the timers.
class Socket {
public:
    /// The packets that were not delivered, by reason.
    struct Drops {
        u64 invalid = 0;
        u64 missing_option = 0;
        u64 had_options = 0;
        u64 incomplete = 0;
    };

    /// Throws `std::system_error`.
    SURPLUS_API explicit Socket(const SocketSettings& settings = {});
    SURPLUS_API Socket(Socket&& other) noexcept;
    SURPLUS_API Socket& operator=(Socket&& other) noexcept;
    SURPLUS_API ~Socket();

    /// `std::errc::message_size` says that the datagram is more than the peer can reassemble, or
    /// than can be sent whole. `std::errc::invalid_argument` says that the RFCs forbid `options`.
    SURPLUS_API std::error_code send(const Peer& to, Bytes data, const SendOptions& options = {});

    /// Never blocks.
    SURPLUS_API std::optional<Message> receive();
    /// Waits for at most `timeout`.
    SURPLUS_API std::optional<Message> receive(Duration timeout);

    /// With `find_path_mtu`, this starts the search too. Throws if there is no route.
    SURPLUS_API Path path(const Peer& to);

    SURPLUS_API int fd() const noexcept;
    SURPLUS_API u16 port() const noexcept;
    SURPLUS_API const Drops& drops() const noexcept;

private:
    class Impl;
    std::unique_ptr<Impl> impl_;
};

}  // namespace surplus
