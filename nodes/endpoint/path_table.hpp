// The flows for which one worker is the sending endpoint, and how it shares them with the control
// core, which runs their timers.
//
// The worker opens a path and tells the control core. From then on the control core may read the
// path's key and publish its view, until it tells the worker to close the path.
#pragma once

#include "nodes/endpoint/path_view.hpp"
#include "os/doorbell.hpp"
#include "pipeline/packet.hpp"
#include "pipeline/ring.hpp"
#include "protocol/dplpmtud/pmtu_cache.hpp"
#include "protocol/ip/headers.hpp"
#include "util/relaxed.hpp"

namespace surplus {

using dplpmtud::PathKey;

/// How a flow's packets leave, so that its probes can follow them.
struct EgressHeaders {
    std::array<u8, max_link_header> link;
    u8 link_size;
    u8 traffic_class;
    u32 flow_label : 20;
    u32 egress : 9;
    u32 needs_exact_size : 1;  ///< Hosts are told the size, so an estimate will not do.
    u32 forces_options : 1;    ///< Its rule sends options even with no answer.
    u32 assumes_mrds : 1;      ///< It splits for a peer that has named no MRDS.

    PortId port() const noexcept { return static_cast<PortId>(egress); }
};

struct PathEvent {
    enum class Kind : u8 {
        opened,
        used,
        needs_check,  ///< Used, and busy.
        data_probe,   ///< Used, by a datagram with a REQ.
        answered,
        mrds,  ///< One came without an answer.
        too_big,
        unreachable,
    };

    Index path;
    Kind kind;
    u8 epoch = 0;  ///< These two come with the kinds of use. A new epoch follows a pause.
    EgressHeaders egress_headers{};
    std::optional<u32> token{};
    std::optional<Mrds> mrds{};
    u32 mtu = 0;  ///< A PTB's, the peer's own, or the size that a `data_probe` tries.
    u16 returned_pmtu = 0;
};

/// What a worker has seen of a flow, which need not have a path.
struct FlowReport {
    enum class Kind : u8 { option_from_peer, zero_checksum };

    PathKey key;
    Kind kind;
    std::optional<Mrds> mrds{};
};

/// What the worker alone knows of a path.
struct PathUse {
    u32 reported_millisecond = 0;
    // What has been sent since the last check.
    u32 checked_millisecond = 0;
    u32 bytes = 0;
    u16 largest_packet = 0;
    u8 datagrams : 2 = 0;  ///< Up to three.
    u8 any_split : 1 = 0;
    HoldState wait : 2 = HoldState::allowed;
    u8 epoch : 7 = 0;
};

struct PathTable : Pinned {
    static constexpr unsigned ring_size = 16384;

    PathTable(u32 capacity, Doorbell& control_core, const dplpmtud::PmtuCache& shared_cache,
              u64 key_for_tokens)
        : flows(capacity),
          views(size_t{capacity} + 1),
          control(control_core),
          cache(shared_cache),
          token_key(key_for_tokens) {}

    BoundedTable<PathKey, PathUse> flows;
    ZeroedArray<std::atomic<PathView>> views;
    Ring<PathEvent> events{ring_size};
    Ring<FlowReport> flow_reports{1024};
    Ring<Index> to_close{ring_size};
    Doorbell& control;
    const dplpmtud::PmtuCache& cache;
    const u64 token_key;

    // The control core writes these.

    /// Changes when a view does in a way that waiting datagrams care about.
    alignas(RTE_CACHE_LINE_SIZE) std::atomic<u32> generation = 0;
    /// How many paths are below the base size now. While any is, smaller datagrams need a look too.
    Relaxed<u32> narrow_paths;
    /// The process is about to stop, and its peers are to go back to plain UDP.
    Relaxed<bool> is_withdrawing;

    // The worker writes these.

    alignas(RTE_CACHE_LINE_SIZE) Relaxed<TimePoint> last_answer_sent{TimePoint::min()};
    /// When it last received something that the host could not have used as it was.
    Relaxed<TimePoint> last_needed{TimePoint::min()};
};

}  // namespace surplus
