// The table of unfinished datagrams that FRAG and IP reassembly share: keys, limits and expiry.
#pragma once

#include <algorithm>
#include <bit>
#include <functional>
#include <utility>

#include <surplus/options.hpp>

#include "protocol/ip/address.hpp"
#include "protocol/reassembly/piece_store.hpp"
#include "util/bounded_table.hpp"
#include "util/hash.hpp"
#include "util/time_point.hpp"

namespace surplus {

enum class Layer : u8 { ip, frag };

/// Why an unfinished datagram was given up.
enum class Loss : u8 { expired, evicted, abandoned };

/// A datagram whose last missing piece has just arrived.
struct Whole {
    std::span<const Extent> extents;  ///< In order of arrival.
    size_t size;
    u16 tag;

    bool begins_at(const u8* data) const noexcept {
        return extents.size() > 1 && extents[0].offset == 0 && extents[0].data.data() == data;
    }

    /// Fills `to` with the bytes from `offset` on. It may overlap the piece that has just arrived.
    void read(size_t offset, MutableBytes to) const noexcept {
        for (size_t index = extents.size(); index-- != 0;) {
            const auto [start, data] = extents[index];
            const size_t from = std::max(offset, start);
            const size_t until = std::min(offset + to.size(), start + data.size());
            if (from < until && &to[from - offset] != &data[from - start]) {
                std::memmove(&to[from - offset], &data[from - start], until - from);
            }
        }
    }
};

/// `Note` is what the owner remembers about each datagram beside its bytes. When memory runs out
/// the oldest datagram goes: refusing new ones would let lost pieces silence a healthy flow.
///
/// A datagram's pieces mostly come one after another, in order. If they are on loan, such a *run*
/// is only listed. It enters the table if anything else comes before its last piece, or the burst
/// ends.
template <class Note>
class ReassemblyTable {
public:
    using OnLoss = std::function<void(Loss, Note&)>;

    struct Key {
        Flow flow;
        u64 id;
        u64 link = 0;  ///< What else tells two senders apart, such as `vlans_of`.

        bool operator==(const Key&) const = default;

        void assign(const Key& other) noexcept {
            flow.assign(other.flow);
            id = other.id;
            link = other.link;
        }
    };

    ReassemblyTable(const ReassemblyLimits& limits, OnLoss on_loss)
        : ReassemblyTable(limits, std::move(on_loss),
                          static_cast<u32>(limits.memory / PieceStore::block_size)) {}

    /// Offers a piece. If it is taken, calls `taken(note, whole)`, where `whole` is null until the
    /// piece that completes the datagram.
    template <class Taken>
    Fit add(const Key& key, const Piece& piece, TimePoint now, Taken taken) noexcept {
        const auto [index, fit] = extends_run(key, piece, now)
                                      ? Place{0, piece.last ? Fit::completes : Fit::held}
                                      : find_place(key, piece, now);
        if (fit == Fit::held && index == 0) {
            extents_[run_.count++] = {piece.offset, piece.data};
            run_.size = piece.end();
            taken(run_.note, nullptr);
        } else if (fit == Fit::held) {
            taken(sets_[index].note, nullptr);
        } else if (fit == Fit::completes && index == 0) {
            const Whole whole =
                with_last(std::exchange(run_.count, 0), piece, piece.end(), piece.tag);
            taken(run_.note, &whole);
        } else if (fit == Fit::completes) {
            const PieceList& held = sets_[index].pieces;
            const Whole whole =
                with_last(store_.locate(held, extents_), piece, held.bytes + piece.data.size(),
                          piece.last ? piece.tag : held.tag);
            taken(sets_[index].note, &whole);
            close(index);
        }
        return fit;
    }

    /// Starts to fetch what `add` will need. Returns a hash for the next step.
    u64 prefetch(const Key& key) const noexcept {
        const u64 hash = hash_of(key);
        sets_.prefetch(hash);
        pairs_.prefetch(pair_of(hash));
        return hash;
    }

    void prefetch_entry(u64 hash) const noexcept { sets_.prefetch_entry(hash); }

    void end_loans() noexcept {
        end_run();
        store_.end_loans();
    }

    /// Whether any piece of a datagram is held.
    bool contains(const Key& key) const noexcept {
        return (run_.count != 0 && run_.key == key) ||
               (sets_.size() != 0 && sets_.find(key, hash_of(key)) != 0);
    }

    void abandon(const Key& key) noexcept {
        end_run();
        if (const Index index = sets_.find(key, hash_of(key))) {
            lose(index, Loss::abandoned);
        }
    }

    /// Gives up at most `limit` datagrams whose time has run out.
    void expire(TimePoint now, size_t limit) noexcept {
        end_run();
        for (; limit > 0 && sets_.oldest() != 0 && is_stale(sets_.oldest(), now); --limit) {
            lose(sets_.oldest(), Loss::expired);
        }
    }

    size_t size() const noexcept { return sets_.size() + (run_.count != 0); }

private:
    // Socket pairs are told apart by a keyed hash alone; two that collide share one allowance.
    // Each new flow touches a page of this array at random, so it is no larger than it must be.
    static constexpr u32 pairs_for(u32 blocks) noexcept {
        return std::bit_ceil(std::max(blocks / 8, u32{1} << 15));
    }

    struct Pair {
        IndexList sets;
        u32 blocks;
    };

    struct Set {
        TimePoint deadline{};
        PieceList pieces;
        Links in_pair;
        u32 pair = 0;
        u32 renewed_milliseconds = 0;
        Note note{};
    };

    struct Run {
        Key key{};
        TimePoint time{};
        std::optional<u64> hash{};
        Loan loan{};
        size_t count = 0;  ///< Of `extents_`.
        size_t size = 0;
        Note note{};
    };

    struct Place {
        Index index;  ///< 0 for the run.
        Fit fit;
    };

    // Every set holds a block, but for the one being opened.
    ReassemblyTable(const ReassemblyLimits& limits, OnLoss on_loss, u32 blocks)
        : timeout_(limits.timeout),
          renewable_for_(limits.renewable_for),
          blocks_per_pair_(limits.memory_per_pair / PieceStore::block_size),
          pair_mask_(pairs_for(blocks) - 1),
          hash_(limits.hash_seed),
          on_loss_(std::move(on_loss)),
          sets_(blocks + 1),
          store_(blocks),
          pairs_(pairs_for(blocks)) {}

    /// The table of datagrams uses the lower half, and the upper half is the socket pair's.
    u64 hash_of(const Key& key) const noexcept {
        const u64 of_pair = key.link == 0 ? hash_(key.flow) : hash_(hash_(key.flow), key.link);
        return of_pair << 32 | static_cast<u32>(hash_(of_pair, key.id));
    }

    u32 pair_of(u64 hash) const noexcept { return static_cast<u32>(hash >> 32) & pair_mask_; }

    bool is_stale(Index index, TimePoint now) const noexcept { return now > sets_[index].deadline; }

    auto pair_links() noexcept {
        return [this](Index index) -> Links& { return sets_[index].in_pair; };
    }

    /// It begins one with a first piece, if no other datagram is unfinished.
    bool extends_run(const Key& key, const Piece& piece, TimePoint now) noexcept {
        if (piece.loan == Loan::none || piece.data.empty()) [[unlikely]] {
            return false;
        }
        if (run_.count != 0) {
            return piece.offset == run_.size && key == run_.key && now == run_.time &&
                   run_.count < max_pieces;
        }
        return piece.offset == 0 && sets_.size() == 0 && begin_run(key, piece, now);
    }

    bool begin_run(const Key& key, const Piece& piece, TimePoint now) noexcept {
        run_.key.assign(key);
        run_.time = now;
        run_.loan = piece.loan;
        std::construct_at(&run_.note);
        run_.hash.reset();
        return true;
    }

    void end_run() noexcept {
        if (run_.count != 0) {
            const Index index =
                open(run_.key, run_.hash ? *run_.hash : hash_of(run_.key), run_.time);
            sets_[index].note = run_.note;
            for (const auto& [offset, data] :
                 std::span{extents_}.first(std::exchange(run_.count, 0))) {
                hold(index, {.offset = offset, .data = data, .loan = run_.loan}, run_.time);
            }
        }
    }

    /// For any other piece. It is held already if it fits so.
    [[gnu::noinline, gnu::flatten]] Place find_place(const Key& key, const Piece& piece,
                                                     TimePoint now) noexcept {
        end_run();
        const u64 hash = hash_of(key);
        Index index = sets_.find(key, hash);
        if (index != 0 && is_stale(index, now)) [[unlikely]] {
            lose(std::exchange(index, 0), Loss::expired);
        }
        if (index == 0 && piece.offset == 0 && piece.loan != Loan::none && !piece.data.empty()) {
            begin_run(key, piece, now);
            run_.hash = hash;
            return {0, piece.last ? Fit::completes : Fit::held};
        }
        index = index != 0 ? index : open(key, hash, now);
        const Fit fit = store_.fit(sets_[index].pieces, piece);
        if (fit == Fit::held) {
            hold(index, piece, now);
            renew(index, now);
        } else if (fit == Fit::overlap || fit == Fit::too_many) {
            lose(index, Loss::abandoned);
        }
        return {index, fit};
    }

    Whole with_last(size_t count, const Piece& piece, size_t size, u16 tag) noexcept {
        extents_[count] = {piece.offset, piece.data};
        return {std::span{extents_}.first(count + 1), size, tag};
    }

    Index open(const Key& key, u64 hash, TimePoint now) noexcept {
        const u32 pair = pair_of(hash);
        const Index index = sets_.insert(key, hash);
        sets_[index].deadline = now + timeout_;
        sets_[index].pair = pair;
        pairs_[pair].sets.append(index, pair_links());
        return index;
    }

    void renew(Index index, TimePoint now) noexcept {
        using std::chrono::milliseconds;
        Set& set = sets_[index];
        const auto gain = std::chrono::floor<milliseconds>(now + timeout_ - set.deadline);
        if (gain > milliseconds{} &&
            milliseconds{set.renewed_milliseconds} + gain <= renewable_for_) [[unlikely]] {
            set.deadline += gain;
            set.renewed_milliseconds += static_cast<u32>(gain.count());
            sets_.make_newest(index);
        }
    }

    void hold(Index index, const Piece& piece, TimePoint now) noexcept {
        Pair& pair = pairs_[sets_[index].pair];
        const auto needed = static_cast<u32>(PieceStore::blocks_for(piece.data.size()));
        const auto evict = [&](Index oldest, Index next_oldest) {
            const Index victim = oldest != index ? oldest : next_oldest;
            lose(victim, is_stale(victim, now) ? Loss::expired : Loss::evicted);
        };
        while (pair.blocks + needed > blocks_per_pair_) [[unlikely]] {
            evict(pair.sets.oldest, sets_[pair.sets.oldest].in_pair.newer);
        }
        while (store_.available() < needed) [[unlikely]] {
            evict(sets_.oldest(), sets_.newer(sets_.oldest()));
        }
        store_.hold(sets_[index].pieces, piece);
        pair.blocks += needed;
    }

    [[gnu::noinline]] void lose(Index index, Loss loss) noexcept {
        on_loss_(loss, sets_[index].note);
        close(index);
    }

    void close(Index index) noexcept {
        const Set& set = sets_[index];
        Pair& pair = pairs_[set.pair];
        pair.blocks -= set.pieces.blocks;
        pair.sets.remove(index, pair_links());
        store_.release(set.pieces);
        sets_.erase(index);
    }

    Duration timeout_;
    Duration renewable_for_;
    size_t blocks_per_pair_;
    u32 pair_mask_;
    Hasher hash_;
    OnLoss on_loss_;
    BoundedTable<Key, Set> sets_;
    PieceStore store_;
    ZeroedArray<Pair> pairs_;
    Run run_;
    std::array<Extent, max_pieces + PieceStore::blocks_for(max_length)> extents_{};
};

}  // namespace surplus
