#pragma once

#include <array>
#include <vector>

#include "util/bytes.hpp"

namespace surplus {

template <class T>
concept Id = std::is_enum_v<T>;

constexpr size_t index_of(Id auto id) noexcept {
    return static_cast<size_t>(id);
}

/// A sequence that only one kind of identifier can index.
template <Id Key, class Sequence>
class ById : public Sequence {
public:
    using Sequence::Sequence;

    decltype(auto) operator[](Key id) noexcept { return Sequence::operator[](index_of(id)); }
    decltype(auto) operator[](Key id) const noexcept { return Sequence::operator[](index_of(id)); }

    std::vector<Key> ids() const {
        std::vector<Key> all(this->size());
        for (size_t index = 0; index < all.size(); ++index) {
            all[index] = static_cast<Key>(index);
        }
        return all;
    }
};

template <Id Key, class T>
using IdVector = ById<Key, std::vector<T>>;

template <Id Key, class T, size_t Size>
using IdArray = ById<Key, std::array<T, Size>>;

}  // namespace surplus
