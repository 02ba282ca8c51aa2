// A need is work that only some packets require. One node asks for it on a packet, and a later one
// serves it. Each feature declares its own.
#pragma once

#include <string>
#include <string_view>

#include "util/bytes.hpp"

namespace surplus {

/// A set of needs.
class Needs {
public:
    constexpr Needs() noexcept = default;

    static constexpr Needs all() noexcept { return Needs{UINT32_MAX}; }
    static constexpr Needs none() noexcept { return {}; }
    /// The needs that a packet passes on to the packets that replace it.
    static Needs inherited() noexcept { return Needs{inherited_bits}; }

    constexpr u32 bits() const noexcept { return bits_; }
    constexpr bool empty() const noexcept { return bits_ == 0; }
    /// Whether any of `others` is among these.
    constexpr bool has(Needs others) const noexcept { return (bits_ & others.bits_) != 0; }
    constexpr Needs when(bool is_wanted) const noexcept { return Needs{is_wanted ? bits_ : 0}; }
    constexpr Needs without(Needs others) const noexcept { return Needs{bits_ & ~others.bits_}; }
    constexpr Needs operator|(Needs others) const noexcept { return Needs{bits_ | others.bits_}; }
    constexpr Needs operator&(Needs others) const noexcept { return Needs{bits_ & others.bits_}; }
    constexpr void operator|=(Needs others) noexcept { bits_ |= others.bits_; }
    constexpr void operator&=(Needs others) noexcept { bits_ &= others.bits_; }
    constexpr auto operator<=>(const Needs&) const = default;

    /// Calls `visit(subset)` for every subset, from the full set to the empty one.
    template <class Visit>
    void each_subset(Visit visit) const {
        for (u32 subset = bits_; subset != 0; subset = (subset - 1) & bits_) {
            visit(Needs{subset});
        }
        visit(Needs{});
    }

    /// The needs' names, for error messages.
    std::string names() const;

protected:
    constexpr explicit Needs(u32 bits) noexcept : bits_(bits) {}

    static inline constinit u32 inherited_bits = 0;

private:
    u32 bits_ = 0;
};

/// Declares a need. For variables at namespace scope only; there can be 32.
class Need : public Needs {
public:
    enum class Inherited : u8 { no, yes };

    explicit Need(std::string_view name, Inherited inherited = Inherited::no) noexcept
        : Needs(declare(name, inherited)) {}

private:
    static u32 declare(std::string_view name, Inherited inherited) noexcept;
};

}  // namespace surplus
