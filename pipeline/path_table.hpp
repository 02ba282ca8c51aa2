// The flows for which one worker is the sending endpoint, and how it shares them with the control
// core, which runs their timers.
//
// The worker opens a path and tells the control core. From then on the control core may read the
// path's key and publish its view, until it tells the worker to close the path.
#pragma once

#include "os/doorbell.hpp"
#include "pipeline/relaxed.hpp"
#include "pipeline/ring.hpp"
#include "protocol/bounded_table.hpp"
#include "protocol/headers.hpp"
#include "protocol/options.hpp"

namespace surplus {

/// What the control core knows of a path, in one word.
struct alignas(8) PathView {
    enum class Peer : u8 { unknown, answers, silent };

    u16 size = 0;
    u16 mrds_size = 0;
    u8 mrds_segments = 0;
    Peer peer = Peer::unknown;
    bool settled = false;
    u8 unused = 0;

    bool operator==(const PathView&) const = default;
};

/// How a flow's packets leave, so that its probes can follow them.
struct Departure {
    std::array<u8, max_link_header> link;
    u8 link_size;
    u8 traffic_class;
    u32 flow_label : 20;
    u32 egress : 12;
};

struct PathEvent {
    enum class Kind : u8 { opened, used, answered, too_big };

    Index path;
    Kind kind;
    Departure departure{};       ///< With `opened` and `used`.
    std::optional<u32> token{};  ///< With the other two.
    std::optional<Mrds> mrds{};
    u32 mtu = 0;  ///< A PTB's, or the peer's own.
    u16 returned_pmtu = 0;
};

/// What the worker alone knows of a path.
struct PathUse {
    /// Whether datagrams wait for the first answer. A flow waits only once.
    enum class Wait : u8 { may, does, did };

    u32 reported_millisecond = 0;
    Wait wait = Wait::may;
};

struct PathTable : Pinned {
    static constexpr unsigned ring_size = 16384;

    PathTable(u32 capacity, Doorbell& control_core)
        : flows(capacity), views(size_t{capacity} + 1), control(control_core) {}

    BoundedTable<Flow, PathUse> flows;
    ZeroedArray<std::atomic<PathView>> views;
    Ring<PathEvent> events{ring_size};
    Ring<Index> to_close{ring_size};
    Doorbell& control;
    /// Changes when a view does in a way that waiting datagrams care about.
    alignas(RTE_CACHE_LINE_SIZE) std::atomic<u32> news = 0;
    /// Whether a path has been found below the base size, so that smaller datagrams need a look
    /// too.
    Relaxed<bool> has_narrow_path;
};

}  // namespace surplus
