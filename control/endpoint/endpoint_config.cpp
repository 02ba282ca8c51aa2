#include "control/endpoint/endpoint_config.hpp"

#include <set>

#include <fmt/core.h>

#include "control/config/config_values.hpp"

namespace surplus {
namespace {

using Value = std::string_view;

struct Field {
    std::string_view name;
    void (*apply)(RuleSpec&, Value, const Config&);
};

void set_remote(RuleSpec& spec, Value text, const Config& /*config*/) {
    if (const std::optional<Prefix> prefix = Prefix::parse(text)) {
        spec.rule.remote = *prefix;
    } else if (is_dns_name(text)) {
        spec.name = {lower_case(text)};
    } else {
        throw UsageError{fmt::format(
            "'{}' is not a prefix, such as 192.0.2.0/24 or 2001:db8::/32, or a DNS name", text)};
    }
}

constexpr size_t required_fields = 3;
constexpr std::array fields = std::to_array<Field>({
    {"inside", [](RuleSpec& s, Value v, const Config& c) { s.rule.inside = c.port_id(v); }},
    {"local", [](RuleSpec& s, Value v, const Config&) { s.rule.local = parse_prefix(v); }},
    {"remote", set_remote},
    {"ports", [](RuleSpec& s, Value v, const Config&) { s.rule.ports = parse_port_range(v); }},
    {"peer",
     [](RuleSpec& s, Value v, const Config&) {
         s.rule.peer = static_cast<EndpointRule::Peer>(choose("peer", v, rule_words::peer));
     }},
    {"apc",
     [](RuleSpec& s, Value v, const Config&) {
         s.rule.apc = static_cast<EndpointRule::Apc>(choose("apc", v, rule_words::apc));
     }},
    {"oversize",
     [](RuleSpec& s, Value v, const Config&) {
         s.rule.sends_ptb = choose("oversize", v, rule_words::oversize) == 1;
     }},
    {"quic", [](RuleSpec& s, Value v,
                const Config&) { s.rule.carries_quic = choose("quic", v, rule_words::quic) == 1; }},
    {"wrap", [](RuleSpec& s, Value v,
                const Config&) { s.rule.wraps = choose("wrap", v, rule_words::wrap) == 1; }},
});

}  // namespace

RuleSpec parse_rule(const Config& config, std::string_view text) {
    RuleSpec spec;
    EndpointRule& rule = spec.rule;
    std::set<std::string_view> given;
    for (const std::string_view part : split(text, ',')) {
        const auto [key, value] = split_pair(part, '=', "KEY=VALUE");
        const Field& field = choose_entry("key", key, fields);
        if (!given.insert(field.name).second) {
            throw UsageError{
                fmt::format("{}= is given twice; write one rule for each", field.name)};
        }
        field.apply(spec, value, config);
    }
    if (spec.name && given.contains("local")) {
        spec.name->family = rule.remote.address.family = rule.local.address.family;
    }
    if (const std::optional<PortId> stack = config.host_stack()) {
        rule.inside = *stack;
        rule.is_for_own_addresses = given.insert("local").second;
        rule.local.address.family =
            rule.is_for_own_addresses ? rule.remote.address.family : rule.local.address.family;
        given.insert("inside");
    }
    for (const Field& field : std::span{fields}.first(required_fields)) {
        if (!given.contains(field.name)) {
            throw UsageError{fmt::format("the rule has no {}=", field.name)};
        }
    }
    if (rule.local.address.family != rule.remote.address.family) {
        throw UsageError{"local and remote are of different IP versions; write one rule for each"};
    }
    if (rule.apc == EndpointRule::Apc::require && rule.peer == EndpointRule::Peer::discover) {
        throw UsageError{"apc=require needs peer=known or peer=always"};
    }
    return spec;
}

}  // namespace surplus
