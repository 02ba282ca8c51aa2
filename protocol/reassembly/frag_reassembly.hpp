// Puts FRAG pieces together again, and verifies the result (RFC 9868 §11.4).
#pragma once

#include <vector>

#include "protocol/ip/traffic_class.hpp"
#include "protocol/kernels/joined_sums.hpp"
#include "protocol/reassembly/reassembly_table.hpp"
#include "protocol/udp_options/verify.hpp"

namespace surplus {

/// A reassembled datagram, for a caller that wants its user data. It lasts until the next piece.
struct Reassembled {
    MutableBytes bytes{};  ///< From its UDP header, whose checksum is zero.
    u16 user_data_sum = 0;
    const PieceSummary* pieces = nullptr;
};

/// It reads no user data: the sums of a datagram come from those of its pieces.
class FragReassembly {
public:
    struct Handling {
        /// With a loan, `end_loans` is due before the piece's frame is changed or freed.
        Loan loan = Loan::none;
        /// Whether the caller reads the user data of reassembled datagrams, or only their verdicts.
        bool wants_user_data = true;
        /// Where a datagram is put together, if it fits. The first is for one whose first piece is
        /// on loan from there, behind room for a UDP header. The second may overlap this piece.
        MutableBytes around_first_piece{};
        MutableBytes room{};
    };

    FragReassembly(const ReassemblyLimits& limits, std::function<void(Loss)> on_loss);

    /// Takes a verified packet with `Finding::frag`, and adds to its reading what became of it.
    /// When the piece completes a datagram, the options are those of the whole.
    const Reassembled* add(Bytes frame, const Headers& headers, Reading& reading, TimePoint now,
                           const Handling& handling) noexcept {
        const Frag& frag = reading.frag;
        const Key key = key_of(frame, headers, reading);
        if (!reading.is_piece()) [[unlikely]] {
            if (reading.abandons_pieces()) {
                table_.abandon(key);
            }
            return nullptr;
        }
        // The table counts from the first byte that pieces carry, which follows the UDP header.
        const Piece piece{frag.offset - sizeof(UdpHeader),
                          headers.payload(frame).subspan(frag.start),
                          frag.terminal,
                          frag.rdos,
                          frag.says_alone,
                          handling.loan};
        const Fit fit = table_.add(key, piece, now, [&](Note& note, const Whole* whole) {
            if (frag.is_only_option) [[likely]] {
                note.pieces.in_every_piece = {};
            } else {
                summarise(note.pieces, reading.options);
                note.has_options = true;
            }
            note.pieces.congested |= is_congested(frame, headers);
            note.pieces.unprotected |= reading.findings.has(Finding::ocs_unused);
            note.user_data.add(piece.offset, frag.user_part(piece.data).size(), reading.piece_sums);
            if (whole != nullptr) {
                read_whole(*whole, view<UdpHeader>(frame, headers.l4), note, handling, reading);
            }
        });
        reading.findings |= findings_for(fit);
        return fit == Fit::completes ? &latest_ : nullptr;
    }

    void end_loans() noexcept { table_.end_loans(); }

    /// Once the table has outgrown the cache, two passes over a burst's pieces hide its latency.
    bool is_large() const noexcept { return size() > 1024; }
    u64 prefetch(Bytes frame, const Headers& headers, const Reading& reading) const noexcept {
        return table_.prefetch(key_of(frame, headers, reading));
    }
    void prefetch_entry(u64 hash) const noexcept { table_.prefetch_entry(hash); }

    void expire(TimePoint now, size_t limit) noexcept { table_.expire(now, limit); }
    size_t size() const noexcept { return table_.size(); }

private:
    struct Note {
        PieceSummary pieces;
        JoinedSums user_data;
        bool has_options = false;
    };
    using Key = ReassemblyTable<Note>::Key;

    static Key key_of(Bytes frame, const Headers& headers, const Reading& reading) noexcept {
        return {flow_of(frame, headers), reading.frag.id, vlans_of(frame, headers)};
    }

    static Findings findings_for(Fit fit) noexcept {
        switch (fit) {
        case Fit::held: return {};
        case Fit::completes: return Finding::reassembled;
        case Fit::duplicate: return Finding::frag_duplicate;
        case Fit::overlap: return Finding::frag_overlap;
        case Fit::out_of_range: return Finding::frag_out_of_range;
        case Fit::too_many: return Finding::frag_too_many;
        }
        return {};
    }

    static void summarise(PieceSummary& summary, const Options& piece) noexcept;
    static void read_empty_whole(Datagram datagram, Reading& reading) noexcept;
    static void fill_in(Options& own, const Options& from_pieces) noexcept;

    /// Adds the findings of the whole to those of its last piece, whose options it replaces. That
    /// piece has the `ports`.
    void read_whole(const Whole& whole, UdpHeader ports, const Note& note, const Handling& handling,
                    Reading& reading) noexcept {
        const size_t size = sizeof(UdpHeader) + whole.size;
        const MutableBytes around = handling.around_first_piece;
        const MutableBytes bytes =
            (size <= around.size() && whole.begins_at(around.data() + sizeof(UdpHeader)) ? around
             : size <= handling.room.size() ? handling.room
                                            : buffer_)
                .first(size);
        const u16 rdos = whole.tag;
        // Where the surplus area begins before the terminal piece, the sums include some of it.
        const bool has_sums = sizeof(UdpHeader) + note.user_data.size() == rdos;
        const size_t first_read = handling.wants_user_data || !has_sums ? sizeof(UdpHeader) : rdos;
        whole.read(first_read - sizeof(UdpHeader), bytes.subspan(first_read));
        // With no UDP checksum an OCS of zero passes, as §11.4 has it.
        edit<UdpHeader>(bytes) = {ports.source_port, ports.destination_port, rdos, 0};
        const Datagram datagram{bytes};
        const Sums sums = has_sums ? note.user_data.sums() : sums_of(datagram.user_data());

        const Findings of_piece = reading.findings;
        reading.reset({});
        if (datagram.user_data().empty()) [[unlikely]] {
            read_empty_whole(datagram, reading);
        } else {
            read_surplus(datagram, reading);
        }
        reading.findings.remove(Finding::ocs_ok | Finding::ocs_unused);  // these count frames
        reading.findings |= of_piece;
        if (reading.options.apc) {
            reading.findings |= check_apc(*reading.options.apc, sums.crc);
        }
        if (note.has_options) [[unlikely]] {
            fill_in(reading.options, note.pieces.options);
        }
        if (handling.wants_user_data) {
            latest_ = {bytes, sums.sum, &note.pieces};
        }
    }

    ReassemblyTable<Note> table_;
    std::vector<u8> buffer_;
    Reassembled latest_;
};

}  // namespace surplus
