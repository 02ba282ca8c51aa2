#include "control/endpoint/kernel_rules.hpp"

#include "drivers/linux/diverter.hpp"

namespace surplus {

void KernelRules::publish(const EndpointRules& rules) {
    collect();
    entries_.clear();
    for (const PortId first : ports_.ids()) {
        Diverter* diverter = ports_[first]->diverter();
        if (diverter == nullptr || index_of(first) % 2 != 0) {
            continue;
        }
        std::vector<Diverter::Rule> own;
        for (const EndpointRule& rule : rules.all) {
            if (ports_[rule.inside]->diverter() == diverter) {
                entries_.push_back({diverter, own.size(), rule.hits});
                own.push_back({index_of(rule.inside) % 2, rule.local, rule.remote, rule.ports,
                               rule.is_for_own_addresses, rule.apc != EndpointRule::Apc::off});
            }
        }
        // The nodes notice a rule that is the wrong way round, if they get to see its traffic.
        for (size_t index = 0, count = diverter->is_host() ? 0 : own.size(); index < count;
             ++index) {
            Diverter::Rule reversed = own[index];
            reversed.inside ^= 1;
            reversed.any_size = true;
            own.push_back(reversed);
        }
        diverter->select({std::move(own), clamps_mss_, longest_hold_});
    }
}

void KernelRules::collect() noexcept {
    for (const auto& [diverter, place, hits] : entries_) {
        const Diverter::Stayed stayed = diverter->take_stayed(place);
        hits->back().outbound += stayed.outbound;
        hits->back().inbound += stayed.inbound;
    }
}

}  // namespace surplus
