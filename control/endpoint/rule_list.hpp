// The endpoint's rules as they were written. The workers get them with each DNS name replaced by
// its addresses.
#pragma once

#include "control/endpoint/name_table.hpp"
#include "nodes/endpoint/rules.hpp"

namespace surplus {

struct RuleSpec {
    enum class Origin : u8 { configuration, command };

    EndpointRule rule{};
    /// In place of the rule's `remote`.
    std::optional<NameTable::Query> name{};
    Origin origin = Origin::configuration;
};

/// Uses the same words as `show routes`.
inline std::string_view name_of(RuleSpec::Origin origin) noexcept {
    return origin == RuleSpec::Origin::command ? "command" : "static";
}

/// Whether they have the same `inside`, `local`, `remote` and `ports`.
bool cover_same_traffic(const RuleSpec& one, const RuleSpec& other) noexcept;

/// In the order in which they are tried. A rule's number is its place, from 1.
class RuleList {
public:
    const std::vector<RuleSpec>& all() const noexcept { return all_; }
    bool empty() const noexcept { return all_.empty(); }
    std::set<NameTable::Query> names() const;

    /// Throws `UsageError` if the list is full. A rule with a name reserves room for its maximum
    /// number of addresses, so no DNS answer can overfill the workers' table.
    void add(RuleSpec spec);
    /// Appends the rules that commands have added to `earlier`, except where this list has one for
    /// the same traffic. Throws like `add`.
    void add_commands_of(const RuleList& earlier);

    /// The rules for the workers, with their index. Without `names`, no name has an address.
    EndpointRules expand(const NameTable* names = nullptr) const;

private:
    std::vector<RuleSpec> all_;
    size_t room_ = max_rules;
};

}  // namespace surplus
