#pragma once

#include "protocol/index_list.hpp"
#include "protocol/zeroed_array.hpp"

namespace surplus {

/// A hash table of fixed capacity for one thread, which also keeps its entries in order of age.
/// The caller supplies the hashes, so it can compute them early and prefetch.
template <class Key, class Value>
class BoundedTable {
public:
    explicit BoundedTable(u32 capacity)
        : capacity_(capacity),
          mask_(std::bit_ceil(capacity) * 2 - 1),
          buckets_(size_t{mask_} + 1),
          entries_(size_t{capacity} + 1) {}

    u32 size() const noexcept { return size_; }
    bool full() const noexcept { return size_ == capacity_; }
    Index oldest() const noexcept { return by_age_.oldest; }
    Index newer(Index index) const noexcept { return entries_[index].age.newer; }

    Value& operator[](Index index) noexcept { return entries_[index].value; }
    const Value& operator[](Index index) const noexcept { return entries_[index].value; }
    const Key& key(Index index) const noexcept { return entries_[index].key; }

    Index find(const Key& key, u64 hash) const noexcept {
        Index index = buckets_[hash & mask_];
        while (index != 0 && !(entries_[index].key == key)) {
            index = entries_[index].next;
        }
        return index;
    }

    /// Adds a key that is absent, to a table that is not full.
    Index insert(const Key& key, u64 hash) noexcept {
        const Index index = free_ != 0 ? free_ : size_ + 1;
        free_ = free_ != 0 ? entries_[free_].next : 0;
        const auto bucket = static_cast<u32>(hash & mask_);
        std::construct_at(&entries_[index], key, buckets_[bucket], bucket);
        buckets_[bucket] = index;
        by_age_.append(index, age_links());
        ++size_;
        return index;
    }

    void erase(Index index) noexcept {
        Entry& entry = entries_[index];
        Index* link = &buckets_[entry.bucket];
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
        Entry(const Key& new_key, Index next_entry, u32 own_bucket) noexcept
            : key(new_key), next(next_entry), bucket(own_bucket) {}

        Key key;
        Index next;
        u32 bucket;
        Links age{};
        Value value{};
    };

    auto age_links() noexcept {
        return [this](Index index) -> Links& { return entries_[index].age; };
    }

    u32 capacity_;
    u32 mask_;
    u32 size_ = 0;
    Index free_ = 0;
    IndexList by_age_;
    ZeroedArray<Index> buckets_;
    ZeroedArray<Entry> entries_;
};

}  // namespace surplus
