// Puts FRAG pieces together again, and verifies the result (RFC 9868 §11.4).
#pragma once

#include <vector>

#include "protocol/ip/headers.hpp"
#include "protocol/reassembly/reassembly_table.hpp"
#include "protocol/udp_options/reading.hpp"

namespace surplus {

/// A reassembled datagram. It lasts until the next piece is added.
struct Reassembled {
    MutableBytes bytes{};   ///< From its UDP header, whose checksum is zero.
    u16 user_data_sum = 0;  ///< These two are set if the user data was wanted.
    PieceSummary pieces{};
};

class FragReassembly {
public:
    /// What a caller with a burst of packets can add, to save work.
    struct InBurst {
        u64 hash;  ///< From `prefetch`.
        /// Whether it reads the user data of reassembled datagrams, or only their verdicts.
        bool wants_user_data;
        /// A datagram that fits this is put together there. It may overlap the piece.
        MutableBytes room{};
    };

    FragReassembly(const ReassemblyLimits& limits, std::function<void(Loss)> on_loss);

    /// Takes a verified packet that may be a piece, and adds to its reading what became of it.
    /// When the piece completes a datagram, the options are those of the whole.
    const Reassembled* add(Bytes frame, const Headers& headers, Reading& reading,
                           TimePoint now) noexcept;

    /// For a burst: `prefetch` for each piece, which hides the table's latency, then `lend` for
    /// each, and `end_loans` before any of their frames is changed or freed.
    u64 prefetch(Bytes frame, const Headers& headers, const Reading& reading) const noexcept {
        const u64 hash = table_.hash(key_of(frame, headers, reading));
        table_.prefetch(hash);
        return hash;
    }
    /// A second pass, which pays once the table has outgrown the cache.
    bool is_large() const noexcept { return size() > 1024; }
    void prefetch_entry(u64 hash) const noexcept { table_.prefetch_entry(hash); }
    const Reassembled* lend(Bytes frame, const Headers& headers, Reading& reading, TimePoint now,
                            const InBurst& burst) noexcept;
    void end_loans() noexcept { table_.end_loans(); }

    void expire(TimePoint now, size_t limit) noexcept { table_.expire(now, limit); }
    size_t size() const noexcept { return table_.size(); }

private:
    using Key = ReassemblyTable<PieceSummary>::Key;

    static Key key_of(Bytes frame, const Headers& headers, const Reading& reading) noexcept {
        return {flow_of(frame, headers), reading.frag.id, vlans_of(frame, headers)};
    }

    const Reassembled* take(Bytes frame, const Headers& headers, Reading& reading, TimePoint now,
                            const InBurst& burst, bool lent) noexcept;
    void read_whole(const Whole& whole, const Flow& flow, const InBurst& burst,
                    Reading& reading) noexcept;

    ReassemblyTable<PieceSummary> table_;
    std::vector<u8> buffer_;
    Reassembled latest_;
};

}  // namespace surplus
