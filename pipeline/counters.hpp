// A counter is declared once, beside the code that counts it. `show`, the metrics, traces and the
// docs all come from that declaration.
#pragma once

#include <array>
#include <string_view>
#include <vector>

#include "util/bytes.hpp"
#include "util/relaxed.hpp"

namespace surplus {

/// The counters balance: the sum of `in` equals that of `out` and `drop`. An `event` is outside the
/// balance, and a `level` is a gauge.
enum class CounterKind : u8 { in, out, drop, event, level };

/// When `surplus status` reports a counter's rise in the last minute as a problem.
enum class Severity : u8 {
    none,      ///< It counts no loss.
    routine,   ///< Never: the loss is normal, or was asked for.
    frequent,  ///< If they are over 1%, and more than a few.
    always,
    table_full,  ///< Always, and the remedy is to raise a configuration key.
};

/// What `surplus status` says about a counter of losses.
struct Advice {
    Severity severity = Severity::none;
    std::string_view remedy{};
    std::string_view out_of = "rx_packets";  ///< The counter that the 1% refers to.
};

class Counter {
public:
    static constexpr size_t max_counters = 256;

    enum class Log : u8 { nothing, rises };

    /// Declares a counter. For variables at namespace scope only.
    Counter(std::string_view name, CounterKind kind, std::string_view description,
            Advice advice = {}, Log log = Log::nothing) noexcept;
    /// The first counters are for the bits of `Packet::Result::flags`, which a feature names.
    static constexpr u32 max_flags = 32;
    static constexpr Counter of_flag(u32 bit) noexcept { return Counter{bit}; }
    static void declare_flag(u32 bit, std::string_view name, std::string_view description,
                             Log log) noexcept;

    /// The flags' counters, and then the others by kind and name.
    static const std::vector<Counter>& all();

    size_t index() const noexcept { return index_; }
    std::string_view name() const noexcept;
    CounterKind kind() const noexcept;
    std::string_view description() const noexcept;
    const Advice& advice() const noexcept;
    bool is_logged() const noexcept;

private:
    constexpr explicit Counter(u32 index) noexcept : index_(index) {}

    u32 index_;
};

/// One thread's counters.
class Counters {
public:
    void add(Counter counter, u64 amount = 1) noexcept { values_[counter.index()] += amount; }
    void subtract(Counter level) noexcept { add(level, ~u64{0}); }

    void add(const Counters& others) noexcept {
        for (size_t i = 0; i < values_.size(); ++i) {
            values_[i] += others.values_[i];
        }
    }

    u64 operator[](Counter counter) const noexcept { return values_[counter.index()]; }

private:
    std::array<Relaxed<u64>, Counter::max_counters> values_;
};

namespace counter {
// clang-format off
inline const Counter rx_packets{"rx_packets", CounterKind::in, "Frames received"};
inline const Counter tx_packets{"tx_packets", CounterKind::out, "Frames sent"};
inline const Counter created{"created", CounterKind::in, "Frames that surplus made: pieces, IP fragments, probes, answers and ICMP errors"};
inline const Counter consumed{"consumed", CounterKind::out, "Frames that were meant for surplus, or that it replaced with new frames"};
inline const Counter capture_missed{"capture_missed", CounterKind::event, "Frames left out of a capture, and steps left out of a trace, because the client read too slowly"};
inline const Counter no_buffer{"no_buffer", CounterKind::event, "Times that a frame could not be made, because no buffer was free or the burst was full",
    {Severity::frequent, "Raise the key buffers"}};
inline const Counter drop_handoff_full{"drop_handoff_full", CounterKind::drop, "Frames for another core, whose queue was full",
    {Severity::frequent, "surplus is too slow for the traffic: add workers, or give it cores of its own"}};
inline const Counter buffers_in_use{"buffers_in_use", CounterKind::level, "Packet buffers in use now"};
// clang-format on
}  // namespace counter

}  // namespace surplus
