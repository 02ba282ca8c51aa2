#include "control/options/options.hpp"

#include <fmt/core.h>

#include "control/config/config_values.hpp"
#include "control/diagnosis.hpp"
#include "control/runtime.hpp"
#include "nodes/options/nodes.hpp"
#include "os/random.hpp"

namespace surplus {
namespace {

void add_verdicts(Findings& verdicts, std::string_view text) {
    std::vector<std::string_view> names;
    std::vector<Finding> faults;
    for (size_t i = 0; i < finding_table.size(); ++i) {
        if (finding_table[i].effect != Effect::none) {
            names.push_back(finding_table[i].name);
            faults.push_back(static_cast<Finding>(i));
        }
    }
    for (const std::string_view word : split(text, ',')) {
        verdicts |= faults[choose("fault", word, names)];
    }
}

}  // namespace

void add_receiver_keys(Keys& keys, ReceiverOptions& receiver) {
    using namespace std::chrono_literals;
    keys.add("zero-checksum-ports", "N[-M]",
             "destination ports on which IPv6 may have a UDP checksum of zero",
             [&](std::string_view text) { add_port_range(receiver.zero_checksum_ports, text); })
        .set(Key::Repeats::yes);
    // RFC 9868 §11.4 advises no more than two minutes.
    keys.duration("reassembly-timeout", receiver.reassembly.timeout, 1ms, 2min,
                  "how long to wait for the rest of a split datagram. An endpoint waits this long "
                  "after each piece");
    constexpr size_t most_memory = size_t{16} << 30;
    keys.size("reassembly-memory", receiver.reassembly.memory, ReassemblyLimits::least_memory,
              most_memory, "the memory limit of each reassembly table");
    keys.size("reassembly-per-pair", receiver.reassembly.memory_per_pair,
              ReassemblyLimits::least_memory, most_memory,
              "the most reassembly memory for one flow");
}

void OptionsFeature::add_keys(Keys& keys, const Config& /*config*/) {
    keys.on_off("min-pmtu", lowers_min_pmtu_,
                "lower the IPv6 Minimum Path MTU option to the MTU of the outgoing port")
        .set(Key::Change::takes_effect);
    keys.add("drop", "FAULT",
             "drop frames that have this fault, such as apc_bad (a wrong payload CRC) or ocs_bad "
             "(a wrong option checksum). `surplus show counters --describe` lists the faults, as "
             "findings",
             [this](std::string_view text) { add_verdicts(drop_, text); })
        .set(Key::Repeats::yes)
        .set(Key::Change::takes_effect);
    keys.number("answer-rate", answers_per_second_, 1, 100'000'000,
                "the most probes that are answered per second");
    add_receiver_keys(keys, receiver_);
    keys.add("kernels", "SET",
             "the CPU instructions that compute checksums and CRCs: portable, or on x86 sse4.2, "
             "avx2, avx2-vpclmul or avx512",
             [this](std::string_view text) {
                 kernels_ =
                     &choose_entry("set of kernels for this processor", text, available_kernels());
             })
        .preset = "the fastest";
}

void OptionsFeature::start(Runtime& runtime) {
    runtime_ = &runtime;
    choose_kernels(*kernels_);
    publish(*this);
}

nodes::OptionsState& OptionsFeature::state_of(Context& worker) {
    ReceiverOptions seeded = receiver_;
    seeded.reassembly.hash_seed = random_value<u64>();
    return workers_
        .try_emplace(worker.worker, worker, runtime_->ports, policy_, seeded,
                     answers_per_second_ / runtime_->config.workers)
        .first->second;
}

void OptionsFeature::add_nodes(Graph& graph, Context& context) {
    graph.add(Stage::verify, nodes::verify(context, receiver_.zero_checksum_ports));
    graph.add(Stage::filter, nodes::frag(context, state_of(context).transit));
    graph.add(Stage::filter, nodes::verdict(context, policy_));
    graph.add(Stage::egress, nodes::min_pmtu(context, runtime_->ports, policy_));
}

void OptionsFeature::diagnose(Diagnosis& diagnosis) const {
    for (CountedLoss& loss : diagnosis.losses) {
        if (loss.counter.index() != counter::drop_policy.index()) {
            continue;
        }
        ever_dropped_.each([&](Finding finding) {
            if (const Counter fault = counter_of(finding); (*diagnosis.totals)[fault] != 0) {
                loss.meaning += fmt::format(". {}: {}", fault.name(), fault.description());
            }
        });
    }
}

void OptionsFeature::reload(const Feature& next) {
    publish(static_cast<const OptionsFeature&>(next));
}

void OptionsFeature::publish(const OptionsFeature& settings) noexcept {
    policy_.drop = settings.drop_;
    ever_dropped_ |= settings.drop_;
    policy_.lowers_min_pmtu = settings.lowers_min_pmtu_;
}

}  // namespace surplus
