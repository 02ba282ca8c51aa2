// Where a packet keeps what its verification has found, and how that is counted. The findings are
// the packet's flags, so each has the counter of its bit, and shows in traces.
#pragma once

#include "pipeline/counters.hpp"
#include "pipeline/packet.hpp"
#include "protocol/udp_options/reading.hpp"

namespace surplus {

/// Valid for a datagram that has gone on from `verify` to a verdict.
inline Reading& reading_of(Packet& packet) noexcept {
    static_assert(sizeof(Reading) <= sizeof(Packet::Result) && offsetof(Reading, findings) == 0 &&
                  alignof(Reading) <= alignof(Packet::Result) && sizeof(Findings) == sizeof(u32));
    return reinterpret_cast<Reading&>(packet.result);
}

constexpr Counter counter_of(Finding finding) noexcept {
    return Counter::of_flag(static_cast<u32>(finding));
}

inline const bool findings_have_counters = [] {
    for (u32 bit = 0; bit < finding_table.size(); ++bit) {
        // RFC 9868 §10 and §25.2 ask for these to be logged.
        const bool is_logged =
            Finding(bit) == Finding::udp_length_bad || Finding(bit) == Finding::option_limit;
        Counter::declare_flag(bit, finding_table[bit].name, finding_table[bit].description,
                              is_logged ? Counter::Log::rises : Counter::Log::nothing);
    }
    return true;
}();

inline void count_findings(Counters& counters, Findings findings, u64 amount = 1) noexcept {
    findings.each([&](Finding finding) { counters.add(counter_of(finding), amount); });
}

/// Batches the counting of findings. A burst has few distinct sets of them, so each set is counted
/// whole, and split into its counters only once.
class FindingsTally {
public:
    explicit FindingsTally(Counters& counters) noexcept : counters_(counters) {}

    void add(Findings findings) noexcept {
        Entry& entry = entries_[std::bit_cast<u32>(findings) * 0x9e3779b9 >> 29];
        if (entry.findings != findings) [[unlikely]] {
            count_findings(counters_, std::exchange(entry.findings, findings),
                           std::exchange(entry.count, 0));
        }
        ++entry.count;
        is_empty_ = false;
    }

    /// At the end of the burst.
    void flush() noexcept {
        if (!std::exchange(is_empty_, true)) {
            for (Entry& entry : entries_) {
                count_findings(counters_, entry.findings, std::exchange(entry.count, 0));
            }
        }
    }

private:
    struct Entry {
        Findings findings;
        u32 count = 0;
    };

    Counters& counters_;
    std::array<Entry, 8> entries_{};
    bool is_empty_ = true;
};

}  // namespace surplus
