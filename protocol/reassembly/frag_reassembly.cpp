#include "protocol/reassembly/frag_reassembly.hpp"

namespace surplus {

FragReassembly::FragReassembly(const ReassemblyLimits& limits, std::function<void(Loss)> on_loss)
    : table_(limits, [on_loss = std::move(on_loss)](Loss loss, Note&) { on_loss(loss); }),
      buffer_(max_length) {}

// RFC 9868 §11.5 to §11.8
[[gnu::noinline]] void FragReassembly::summarise(PieceSummary& summary,
                                                 const Options& piece) noexcept {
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

[[gnu::noinline]] void FragReassembly::fill_in(Options& own, const Options& from_pieces) noexcept {
    own.mds = own.mds ? own.mds : from_pieces.mds;
    own.mrds = own.mrds ? own.mrds : from_pieces.mrds;
    own.req = own.req ? own.req : from_pieces.req;
    own.res = own.res ? own.res : from_pieces.res;
}

/// It could pass for a piece, and a piece cannot be split again.
[[gnu::noinline]] void FragReassembly::read_empty_whole(Datagram datagram,
                                                        Reading& reading) noexcept {
    const Frag of_last_piece = reading.frag;
    read_surplus(datagram, reading);
    reading.frag = of_last_piece;
    if (reading.findings.has(Finding::frag)) {
        reading.reset(Finding::frag_malformed);
    }
}

}  // namespace surplus
