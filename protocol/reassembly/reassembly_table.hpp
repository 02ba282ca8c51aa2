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
class Whole {
public:
    Whole(const PieceStore& store, const PieceList& held, const Piece& arriving) noexcept
        : store_(store), held_(held), arriving_(arriving) {}

    size_t size() const noexcept { return held_.bytes + arriving_.data.size(); }
    u16 tag() const noexcept { return arriving_.last ? arriving_.tag : held_.tag; }

    /// Fills `to` with the bytes from `offset` on. It may overlap the piece that has just arrived.
    void read(size_t offset, MutableBytes to) const noexcept {
        if (!to.empty()) {
            read_piece(arriving_, offset, to);
            store_.read(held_, offset, to);
        }
    }

private:
    const PieceStore& store_;
    const PieceList& held_;
    const Piece& arriving_;
};

/// `Note` is what the owner remembers about each datagram beside its bytes. When memory runs out
/// the oldest datagram goes: refusing new ones would let lost pieces silence a healthy flow.
template <class Note>
class ReassemblyTable {
public:
    using OnLoss = std::function<void(Loss, Note&)>;

    struct Key {
        Flow flow;
        u64 id;
        u64 link = 0;  ///< What else tells two senders apart, such as `vlans_of`.

        bool operator==(const Key&) const = default;
    };

    ReassemblyTable(const ReassemblyLimits& limits, OnLoss on_loss)
        : ReassemblyTable(limits, std::move(on_loss),
                          static_cast<u32>(limits.memory / PieceStore::block_size)) {}

    /// The table of datagrams uses the lower half, and the upper half is the socket pair's.
    u64 hash(const Key& key) const noexcept {
        const u64 of_pair = key.link == 0 ? hash_(key.flow) : hash_(hash_(key.flow), key.link);
        return of_pair << 32 | static_cast<u32>(hash_(of_pair, key.id));
    }

    /// Offers a piece. If it is taken, calls `taken(note, whole)`, where `whole` is null until the
    /// piece that completes the datagram.
    template <class Taken>
    Fit add(const Key& key, u64 hash, const Piece& piece, TimePoint now, Taken taken) noexcept {
        Index index = sets_.find(key, hash);
        if (index != 0 && is_stale(index, now)) [[unlikely]] {
            lose(std::exchange(index, 0), Loss::expired);
        }
        const bool is_first = index == 0;
        if (is_first) {
            index = open(key, hash, now);
        }
        Set& set = sets_[index];
        const Fit fit = store_.fit(set.pieces, piece);
        if (fit == Fit::held) {
            hold(index, piece, now);
            if (!is_first) {
                renew(index, now);
            }
            taken(set.note, nullptr);
        } else if (fit == Fit::completes) {
            const Whole whole{store_, set.pieces, piece};
            taken(set.note, &whole);
            close(index);
        } else if (fit == Fit::overlap || fit == Fit::too_many) {
            lose(index, Loss::abandoned);
        }
        return fit;
    }

    /// Starts to fetch what `add` will need.
    void prefetch(u64 hash) const noexcept {
        sets_.prefetch(hash);
        pairs_.prefetch(pair_of(hash));
    }

    void prefetch_entry(u64 hash) const noexcept { sets_.prefetch_entry(hash); }

    void end_loans() noexcept { store_.end_loans(); }

    void abandon(const Key& key, u64 hash) noexcept {
        if (const Index index = sets_.find(key, hash)) {
            lose(index, Loss::abandoned);
        }
    }

    /// Gives up at most `limit` datagrams whose time has run out.
    void expire(TimePoint now, size_t limit) noexcept {
        for (; limit > 0 && sets_.oldest() != 0 && is_stale(sets_.oldest(), now); --limit) {
            lose(sets_.oldest(), Loss::expired);
        }
    }

    size_t size() const noexcept { return sets_.size(); }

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

    u32 pair_of(u64 hash) const noexcept { return static_cast<u32>(hash >> 32) & pair_mask_; }

    bool is_stale(Index index, TimePoint now) const noexcept { return now > sets_[index].deadline; }

    auto pair_links() noexcept {
        return [this](Index index) -> Links& { return sets_[index].in_pair; };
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

    void lose(Index index, Loss loss) noexcept {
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
};

}  // namespace surplus
