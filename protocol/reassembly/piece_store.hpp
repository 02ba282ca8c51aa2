// Keeps the pieces of unfinished datagrams, and decides how a new piece fits among them.
//
// Pieces are copied into blocks of the store's own. Holding their packet buffers instead would let
// one sender of tiny pieces pin the pool that every flow needs. But the pieces of a datagram mostly
// come in one burst, so a caller may lend them until its end: only those still held are then
// copied.
#pragma once

#include "util/index_list.hpp"
#include "util/zeroed_array.hpp"

namespace surplus {

inline constexpr size_t max_pieces = 255;

/// How long a piece's bytes stay where they are.
enum class Loan : u8 { none, until_end_of_loans, until_released };

struct Piece {
    size_t offset = 0;  ///< `end()` is at most 65,535.
    Bytes data{};
    bool last = false;
    u16 tag = 0;  ///< What else the last piece says. Two that differ in it are not duplicates.
    bool must_be_alone = false;
    Loan loan = Loan::none;

    size_t end() const noexcept { return offset + data.size(); }
};

/// Some of a datagram's bytes, and their place in it.
struct Extent {
    size_t offset;
    Bytes data;
};

enum class Fit : u8 { held, completes, duplicate, overlap, out_of_range, too_many };

/// The pieces held for one datagram, in order of arrival.
struct PieceList {
    Index first = 0;
    Index last = 0;
    u16 bytes = 0;
    u16 blocks = 0;
    u16 reach = 0;  ///< The furthest end of any piece.
    u16 tag = 0;
    u8 count = 0;
    bool ended = false;  ///< The last piece is here, so `reach` is the datagram's end.
};

class PieceStore {
public:
    /// Holds the data of one piece on an Ethernet path.
    static constexpr size_t block_size = 1536;

    static constexpr size_t blocks_for(size_t bytes) noexcept {
        return bytes <= block_size ? 1 : (bytes + block_size - 1) / block_size;
    }

    explicit PieceStore(u32 blocks) : available_(blocks), links_(blocks + 1), data_(blocks + 1) {}

    size_t available() const noexcept { return available_; }

    /// RFC 9868 §11.4 and RFC 8200 §4.5, which agree.
    Fit fit(const PieceList& list, const Piece& piece) const noexcept;

    /// Adds a piece whose fit is `held`, when `available()` has room for it.
    void hold(PieceList& list, const Piece& piece) noexcept;

    /// Fills the front of `room` with where the list's bytes are, and returns how much of it.
    size_t locate(const PieceList& list, std::span<Extent> room) const noexcept;

    void release(const PieceList& list) noexcept;
    /// Copies what is still held of the pieces that were lent.
    void end_loans() noexcept;

private:
    struct Block {
        const u8* lent;  ///< Null where the bytes are in the store's own block.
        Index next;      ///< The rest of this piece, then the next piece; or the next free block.
        u16 offset;
        u16 size;
        bool continues;  ///< The piece goes on in the next block.
        bool in_last_piece;
    };

    Bytes bytes_of(Index block) const noexcept;
    Fit clash(const PieceList& list, const Piece& piece) const noexcept;
    bool repeats(Index block, const Piece& piece) const noexcept;
    Index take_block() noexcept;

    size_t available_;
    Index free_ = 0;
    Index untouched_ = 1;
    std::array<Index, 256> loans_{};
    size_t loan_count_ = 0;
    ZeroedArray<Block> links_;
    ZeroedArray<std::array<u8, block_size>> data_;
};

}  // namespace surplus
