#include "protocol/reassembly/frag_reassembly.hpp"

#include "protocol/ip/traffic_class.hpp"
#include "protocol/udp_options/option_reader.hpp"
#include "protocol/udp_options/verify.hpp"

namespace surplus {
namespace {

// RFC 9868 §11.5 to §11.8
void summarise(PieceSummary& summary, const Options& piece) noexcept {
    summary.in_every_piece &= Kinds::of(piece);
    Options& all = summary.options;
    if (piece.mds) {
        all.mds = std::min(*piece.mds, all.mds.value_or(*piece.mds));
    }
    if (piece.mrds) {
        const Mrds before = all.mrds.value_or(*piece.mrds);
        all.mrds = {std::min(before.size, piece.mrds->size),
                    std::min(before.segments, piece.mrds->segments)};
    }
    if (piece.req) {
        all.req = piece.req;
    }
    if (piece.res) {
        all.res = piece.res;
    }
    if (piece.time) {
        const Timestamp time = *piece.time;
        const auto [least, greatest] = summary.times.value_or(TimeRange{time, time});
        summary.times = {
            {std::min(least.value, time.value), std::min(least.echo, time.echo)},
            {std::max(greatest.value, time.value), std::max(greatest.echo, time.echo)}};
    }
}

void fill_in(Options& own, const Options& from_pieces) noexcept {
    own.mds = own.mds ? own.mds : from_pieces.mds;
    own.mrds = own.mrds ? own.mrds : from_pieces.mrds;
    own.req = own.req ? own.req : from_pieces.req;
    own.res = own.res ? own.res : from_pieces.res;
}

Findings findings_for(Fit fit) noexcept {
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

}  // namespace

FragReassembly::FragReassembly(const ReassemblyLimits& limits, std::function<void(Loss)> on_loss)
    : table_(limits, [on_loss = std::move(on_loss)](Loss loss, PieceSummary&) { on_loss(loss); }),
      buffer_(max_length) {}

const Reassembled* FragReassembly::add(Bytes frame, const Headers& headers, Reading& reading,
                                       TimePoint now) noexcept {
    if (!reading.findings.has(Finding::frag)) {
        return nullptr;
    }
    return take(frame, headers, reading, now, {table_.hash(key_of(frame, headers, reading)), true},
                false);
}

[[gnu::flatten]] const Reassembled* FragReassembly::lend(Bytes frame, const Headers& headers,
                                                         Reading& reading, TimePoint now,
                                                         const InBurst& burst) noexcept {
    return take(frame, headers, reading, now, burst, true);
}

const Reassembled* FragReassembly::take(Bytes frame, const Headers& headers, Reading& reading,
                                        TimePoint now, const InBurst& burst, bool lent) noexcept {
    const Frag& frag = reading.frag;
    const Key key = key_of(frame, headers, reading);
    if (!reading.is_piece()) [[unlikely]] {
        if (reading.abandons_pieces()) {
            table_.abandon(key, burst.hash);
        }
        return nullptr;
    }
    // The table counts from the first byte that pieces carry, which follows the UDP header.
    const Piece piece{frag.offset - sizeof(UdpHeader),
                      headers.payload(frame).subspan(frag.start),
                      frag.terminal,
                      frag.rdos,
                      frag.says_alone,
                      lent};
    const Fit fit =
        table_.add(key, burst.hash, piece, now, [&](PieceSummary& pieces, const Whole* whole) {
            summarise(pieces, reading.options);
            pieces.congested |= is_congested(frame, headers);
            pieces.unprotected |= reading.findings.has(Finding::ocs_unused);
            if (whole != nullptr) {
                read_whole(*whole, key.flow, burst, reading);
                fill_in(reading.options, pieces.options);
                if (burst.wants_user_data) {
                    latest_.pieces = pieces;
                }
            }
        });
    reading.findings |= findings_for(fit);
    return fit == Fit::completes ? &latest_ : nullptr;
}

/// Adds the findings of the whole to those of its last piece, whose options it replaces.
void FragReassembly::read_whole(const Whole& whole, const Flow& flow, const InBurst& burst,
                                Reading& reading) noexcept {
    const size_t size = sizeof(UdpHeader) + whole.size();
    const MutableBytes bytes = (size <= burst.room.size() ? burst.room : buffer_).first(size);
    const u16 rdos = whole.tag();
    // Unless the user data is wanted, only the options say whether it has to be read.
    const size_t first_read = burst.wants_user_data ? sizeof(UdpHeader) : rdos;
    whole.read(first_read - sizeof(UdpHeader), bytes.subspan(first_read));
    // With no UDP checksum an OCS of zero passes, as §11.4 has it.
    edit<UdpHeader>(bytes) = {flow.source_port, flow.destination_port, rdos, 0};
    latest_.bytes = bytes;
    const Datagram datagram{bytes};
    const Findings of_piece = reading.findings;
    reading.reset({});
    if (!datagram.is_plain()) {
        const Frag frag = reading.frag;
        read_surplus(datagram, sum(datagram.checksummed_area()), reading);
        reading.findings.remove(Finding::ocs_ok | Finding::ocs_unused);  // these count frames
        if (reading.findings.has(Finding::frag)) [[unlikely]] {
            reading.reset(Finding::frag_malformed);
            reading.frag = frag;
        }
    }
    reading.findings |= of_piece;
    if (!reading.options.apc && !burst.wants_user_data) {
        return;
    }
    whole.read(0, bytes.first(first_read).subspan(sizeof(UdpHeader)));
    const Digest digest = digest_of(datagram.user_data(), reading.options.apc.has_value());
    latest_.user_data_sum = digest.sum;
    if (reading.options.apc) {
        reading.findings |= check_apc(*reading.options.apc, digest.crc);
    }
}

}  // namespace surplus
