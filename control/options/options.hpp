#pragma once

#include <map>

#include "control/config/keys.hpp"
#include "control/feature.hpp"
#include "nodes/options/options.hpp"

namespace surplus {

/// Adds the keys that `inspect` has as well.
void add_receiver_keys(Keys& keys, ReceiverOptions& receiver);

/// Verifies UDP options in transit, and stamps MinPMTU. Every configuration uses it.
class OptionsFeature final : public Feature {
public:
    void add_keys(Keys& keys, const Config& config) override;
    void start(Runtime& runtime) override;
    void add_nodes(Graph& graph, Context& context) override;
    void diagnose(Diagnosis& diagnosis) const override;
    void reload(const Feature& next) override;

    /// For the other features' `add_nodes`.
    nodes::OptionsState& state_of(Context& worker);

private:
    void publish(const OptionsFeature& settings) noexcept;

    Findings drop_;
    bool lowers_min_pmtu_ = true;
    u32 answers_per_second_ = nodes::default_answer_rate;
    ReceiverOptions receiver_;
    const Kernels* kernels_ = &available_kernels().back();

    Runtime* runtime_ = nullptr;
    nodes::TransitPolicy policy_;
    Findings ever_dropped_;  // by this policy, or one before a reload
    std::map<unsigned, nodes::OptionsState> workers_;
};

}  // namespace surplus
