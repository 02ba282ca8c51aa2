// What the verification of UDP options offers to the nodes of other features.
#pragma once

#include "nodes/options/counters.hpp"
#include "nodes/options/findings.hpp"
#include "nodes/options/needs.hpp"
#include "nodes/options/probe_responder.hpp"
#include "protocol/reassembly/receiver.hpp"

namespace surplus::nodes {

inline constexpr u32 default_answer_rate = 100'000;

/// What an operator has chosen for traffic in transit. A reload changes it.
struct TransitPolicy {
    Relaxed<Findings> drop;
    Relaxed<bool> lowers_min_pmtu = true;
};

/// For a `Receiver`: counts the datagrams that it gives up.
inline Receiver::OnLoss count_losses(Counters& counters) {
    return [&counters](Layer layer, Loss loss) {
        counters.add(layer == Layer::ip      ? counter::ip_reassembly_failed
                     : loss == Loss::expired ? counter::frag_expired
                     : loss == Loss::evicted ? counter::frag_evicted
                                             : counter::frag_abandoned);
    };
}

/// Prefetches the table entries for a burst's pieces, to hide the cache misses of a large table.
[[gnu::noinline]] inline void prefetch_pieces(Burst& burst, const FragReassembly& table) noexcept {
    std::array<u64, Burst::max_received> hashes;
    size_t count = 0;
    burst.each_slot([&](size_t slot) {
        if (const Headers headers = burst.headers(slot);
            burst.needs[slot].has(need::frag) && headers.is_udp() && count < hashes.size()) {
            hashes[count++] =
                table.prefetch(burst.frame(slot), headers, reading_of(*burst.packets[slot]));
        }
    });
    for (const u64 hash : std::span{hashes}.first(count)) {
        table.prefetch_entry(hash);
    }
}

/// One worker's tables, which every feature that receives options shares.
struct alignas(RTE_CACHE_LINE_SIZE) OptionsState : Pinned {
    OptionsState(Context& context, const Ports& ports, const TransitPolicy& shared_policy,
                 const ReceiverOptions& receiver, u64 answers_per_second)
        : policy(shared_policy),
          settings(receiver),
          transit(receiver, count_losses(context.counters)),
          responder(context, ports, answers_per_second) {}

    const TransitPolicy& policy;
    const ReceiverOptions settings;
    /// Reassembles what is only passing through.
    Receiver transit;
    /// Shared, so that `--answer-rate` limits the answers of all features together.
    ProbeResponder responder;
};

}  // namespace surplus::nodes
