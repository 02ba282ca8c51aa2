// Puts FRAG pieces together again, and verifies the result (RFC 9868 §11.4).
#pragma once

#include <vector>

#include "protocol/headers.hpp"
#include "protocol/option_reader.hpp"
#include "protocol/reassembly_table.hpp"

namespace surplus {

/// RFC 9868 §11.8: the least and the greatest of each TIME field among a datagram's pieces.
struct TimeRange {
    Timestamp least;
    Timestamp greatest;
};

/// What the pieces of one datagram carried beside their data.
struct PieceSummary {
    Options options{};  ///< The least MDS and MRDS, the latest REQ and RES.
    std::optional<TimeRange> times{};
    Kinds in_every_piece = Kinds::all();
    bool congested = false;    ///< One of them was marked CE.
    bool unprotected = false;  ///< One of them had no OCS.
};

/// A reassembled datagram. It lasts until the next piece is added.
struct Reassembled {
    MutableBytes bytes{};   ///< From its UDP header, whose checksum is zero.
    u16 user_data_sum = 0;  ///< If the user data was wanted.
    PieceSummary pieces{};
};

class FragReassembly {
public:
    /// Whether the caller reads the user data of reassembled datagrams, or only their verdicts.
    enum class UserData : u8 { wanted, unwanted };

    FragReassembly(const ReassemblyLimits& limits, std::function<void(Loss)> on_loss);

    /// Takes a verified packet that may be a piece, and adds to its reading what became of it.
    /// When the piece completes a datagram, the options are those of the whole.
    const Reassembled* add(Bytes frame, const Headers& headers, Reading& reading, Time now,
                           UserData user_data) noexcept;

    /// For a caller with a burst of pieces: each of these before any `add` hides the table's
    /// latency.
    void prefetch(Bytes frame, const Headers& headers, const Reading& reading) const noexcept {
        table_.prefetch({flow_of(frame, headers), reading.frag.id});
    }

    void expire(Time now, size_t limit = SIZE_MAX) noexcept { table_.expire(now, limit); }
    size_t size() const noexcept { return table_.size(); }

private:
    void read_whole(const Whole& whole, const Flow& flow, UserData user_data,
                    Reading& reading) noexcept;

    ReassemblyTable<PieceSummary> table_;
    std::vector<u8> buffer_;
    Reassembled latest_;
};

}  // namespace surplus
