#pragma once

#include <utility>

#include "util/index_list.hpp"
#include "util/zeroed_array.hpp"

namespace surplus {

/// A hash table of fixed capacity for one thread, which also keeps its entries in order of age.
/// The caller supplies the hashes, so it can compute them early and prefetch.
///
/// Buckets come into use a few at a time as it fills (linear hashing), so a table that is sized for
/// a flood stays in the cache until there is one.
template <class Key, class Value>
class BoundedTable {
public:
    explicit BoundedTable(u32 capacity)
        : capacity_(capacity), buckets_(2 * size_t{capacity} + 1), entries_(size_t{capacity} + 1) {}

    u32 size() const noexcept { return size_; }
    bool full() const noexcept { return size_ == capacity_; }
    Index oldest() const noexcept { return by_age_.oldest; }
    Index newer(Index index) const noexcept { return entries_[index].age.newer; }

    Value& operator[](Index index) noexcept { return entries_[index].value; }
    const Value& operator[](Index index) const noexcept { return entries_[index].value; }
    const Key& key(Index index) const noexcept { return entries_[index].key; }

    void prefetch(u64 hash) const noexcept { buckets_.prefetch(bucket_of(hash)); }

    /// A step further, for when the bucket has had time to arrive.
    void prefetch_entry(u64 hash) const noexcept { entries_.prefetch(buckets_[bucket_of(hash)]); }

    Index find(const Key& key, u64 hash) const noexcept {
        Index index = buckets_[bucket_of(hash)];
        while (index != 0 && !(entries_[index].key == key)) {
            index = entries_[index].next;
        }
        return index;
    }

    /// Adds a key that is absent, to a table that is not full.
    Index insert(const Key& key, u64 hash) noexcept {
        const Index index = free_ != 0 ? free_ : size_ + 1;
        free_ = free_ != 0 ? entries_[free_].next : 0;
        Index& first = buckets_[bucket_of(hash)];
        std::construct_at(&entries_[index], key, std::exchange(first, index),
                          static_cast<u32>(hash));
        by_age_.append(index, age_links());

        ++size_;
        while (bucket_count_ < 2 * size_) [[unlikely]] {
            add_bucket();
        }
        return index;
    }

    void make_newest(Index index) noexcept {
        by_age_.remove(index, age_links());
        by_age_.append(index, age_links());
    }

    /// For a cache: the entry of `key`, as the newest. If it is new and the table is full, the
    /// oldest gives way.
    Value& touch(const Key& key, u64 hash) noexcept {
        if (const Index known = find(key, hash)) {
            make_newest(known);
            return entries_[known].value;
        }
        if (full()) {
            erase(oldest());
        }
        return entries_[insert(key, hash)].value;
    }

    void erase(Index index) noexcept {
        Entry& entry = entries_[index];
        Index* link = &buckets_[bucket_of(entry.hash)];
        while (*link != index) {
            link = &entries_[*link].next;
        }
        *link = entry.next;
        by_age_.remove(index, age_links());
        entry.next = free_;
        free_ = index;
        --size_;
    }

private:
    struct Entry {
        Entry(const Key& new_key, Index next_entry, u32 own_hash) noexcept
            : key(new_key), next(next_entry), hash(own_hash) {}

        Key key;
        Index next;
        u32 hash;
        Links age{};
        Value value{};
    };

    u32 bucket_of(u64 hash) const noexcept {
        const auto bucket = static_cast<u32>(hash & mask_);
        return bucket < bucket_count_ ? bucket : bucket & mask_ >> 1;
    }

    /// The new bucket takes its share from the one whose number lacks its highest bit.
    void add_bucket() noexcept {
        mask_ = std::bit_ceil(++bucket_count_) - 1;
        for (Index index = std::exchange(buckets_[(bucket_count_ - 1) & mask_ >> 1], 0);
             index != 0;) {
            Entry& entry = entries_[index];
            index =
                std::exchange(entry.next, std::exchange(buckets_[bucket_of(entry.hash)], index));
        }
    }

    auto age_links() noexcept {
        return [this](Index index) -> Links& { return entries_[index].age; };
    }

    u32 capacity_;
    u32 bucket_count_ = 1;
    u32 mask_ = 0;
    u32 size_ = 0;
    Index free_ = 0;
    IndexList by_age_;
    ZeroedArray<Index> buckets_;
    ZeroedArray<Entry> entries_;
};

}  // namespace surplus
