#include "protocol/reassembly/piece_store.hpp"

#include <algorithm>
#include <utility>

namespace surplus {

Fit PieceStore::fit(const PieceList& list, const Piece& piece) const noexcept {
    if (piece.must_be_alone && list.count != 0) {
        return Fit::out_of_range;
    }
    if (const Fit fault = clash(list, piece); fault != Fit::held) {
        return fault;
    }
    if (list.ended ? piece.end() > list.reach : piece.last && piece.end() < list.reach) {
        return Fit::out_of_range;
    }
    if (list.count == max_pieces) {
        return Fit::too_many;
    }
    const bool covered =
        list.bytes + piece.data.size() == std::max<size_t>(list.reach, piece.end());
    return covered && (list.ended || piece.last) ? Fit::completes : Fit::held;
}

Fit PieceStore::clash(const PieceList& list, const Piece& piece) const noexcept {
    const bool second_last = list.ended && piece.last;
    const bool beyond_all = piece.offset >= list.reach && !piece.data.empty();
    bool starts_piece = true;
    for (Index at = beyond_all ? 0 : list.first; at != 0; at = links_[at].next) {
        const Block& block = links_[at];
        if (starts_piece && repeats(at, piece) && (!piece.last || piece.tag == list.tag)) {
            return Fit::duplicate;
        }
        if (std::max<size_t>(block.offset, piece.offset) <
            std::min<size_t>(block.offset + block.size, piece.end())) {
            return Fit::overlap;
        }
        starts_piece = !block.continues;
    }
    return second_last ? Fit::overlap : Fit::held;
}

bool PieceStore::repeats(Index block, const Piece& piece) const noexcept {
    if (links_[block].offset != piece.offset || links_[block].in_last_piece != piece.last) {
        return false;
    }
    for (Bytes rest = piece.data;; block = links_[block].next) {
        const size_t size = links_[block].size;
        if (size > rest.size() || !std::ranges::equal(rest.first(size), bytes_of(block))) {
            return false;
        }
        rest = rest.subspan(size);
        if (!links_[block].continues) {
            return rest.empty();
        }
    }
}

void PieceStore::hold(PieceList& list, const Piece& piece) noexcept {
    size_t done = 0;
    do {
        const Index block = take_block();
        const size_t size = std::min(block_size, piece.data.size() - done);
        const bool ends = piece.loan == Loan::until_end_of_loans && loan_count_ < loans_.size();
        const bool lent = ends || piece.loan == Loan::until_released;
        links_[block] = {.lent = lent ? piece.data.data() + done : nullptr,
                         .next = 0,
                         .offset = static_cast<u16>(piece.offset + done),
                         .size = static_cast<u16>(size),
                         .continues = done + size < piece.data.size(),
                         .in_last_piece = piece.last};
        if (ends) {
            loans_[loan_count_++] = block;
        } else if (!lent) {
            put(data_[block], piece.data.subspan(done, size));
        }
        done += size;
        (list.last != 0 ? links_[list.last].next : list.first) = block;
        list.last = block;
        ++list.blocks;
    } while (done < piece.data.size());

    list.bytes = static_cast<u16>(list.bytes + done);
    list.reach = std::max(list.reach, static_cast<u16>(piece.end()));
    ++list.count;
    if (piece.last) {
        list.ended = true;
        list.tag = piece.tag;
    }
}

size_t PieceStore::locate(const PieceList& list, std::span<Extent> room) const noexcept {
    size_t count = 0;
    for (Index at = list.first; at != 0; at = links_[at].next) {
        room[count++] = {links_[at].offset, bytes_of(at)};
    }
    return count;
}

void PieceStore::release(const PieceList& list) noexcept {
    for (Index at = loan_count_ != 0 ? list.first : 0; at != 0; at = links_[at].next) {
        links_[at].lent = nullptr;
    }
    if (list.first != 0) {
        links_[list.last].next = std::exchange(free_, list.first);
        available_ += list.blocks;
    }
}

void PieceStore::end_loans() noexcept {
    for (const Index block : std::span{loans_}.first(std::exchange(loan_count_, 0))) {
        if (links_[block].lent != nullptr) {
            put(data_[block], bytes_of(block));
            links_[block].lent = nullptr;
        }
    }
}

Bytes PieceStore::bytes_of(Index block) const noexcept {
    const Block& about = links_[block];
    return {about.lent != nullptr ? about.lent : data_[block].data(), about.size};
}

Index PieceStore::take_block() noexcept {
    --available_;
    return free_ != 0 ? std::exchange(free_, links_[free_].next) : untouched_++;
}

}  // namespace surplus
