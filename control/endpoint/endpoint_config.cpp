#include "control/endpoint/endpoint_config.hpp"

#include <set>

#include <fmt/core.h>

#include "control/config_values.hpp"

namespace surplus {
namespace {

using Value = std::string_view;

struct Field {
    std::string_view name;
    void (*apply)(EndpointRule&, Value, const Config&);
};

constexpr size_t required_fields = 3;
constexpr std::array fields = std::to_array<Field>({
    {"inside", [](EndpointRule& r, Value v, const Config& c) { r.inside = c.port_id(v); }},
    {"local", [](EndpointRule& r, Value v, const Config&) { r.local = parse_prefix(v); }},
    {"remote", [](EndpointRule& r, Value v, const Config&) { r.remote = parse_prefix(v); }},
    {"ports", [](EndpointRule& r, Value v, const Config&) { r.ports = parse_port_range(v); }},
    {"peer",
     [](EndpointRule& r, Value v, const Config&) {
         r.peer = static_cast<EndpointRule::Peer>(choose("peer", v, rule_words::peer));
     }},
    {"apc",
     [](EndpointRule& r, Value v, const Config&) {
         r.apc = static_cast<EndpointRule::Apc>(choose("apc", v, rule_words::apc));
     }},
    {"oversize",
     [](EndpointRule& r, Value v, const Config&) {
         r.sends_ptb = choose("oversize", v, rule_words::oversize) == 1;
     }},
    {"quic", [](EndpointRule& r, Value v,
                const Config&) { r.carries_quic = choose("quic", v, rule_words::quic) == 1; }},
    {"wrap", [](EndpointRule& r, Value v,
                const Config&) { r.wraps = choose("wrap", v, rule_words::wrap) == 1; }},
});

}  // namespace

void add_endpoint(EndpointRules& rules, const Config& config, std::string_view text) {
    EndpointRule rule;
    std::set<std::string_view> given;
    for (const std::string_view part : split(text, ',')) {
        const auto [key, value] = split_pair(part, '=', "KEY=VALUE");
        const Field& field = choose_entry("key", key, fields);
        if (!given.insert(field.name).second) {
            throw UsageError{
                fmt::format("{}= is given twice; write one rule for each", field.name)};
        }
        field.apply(rule, value, config);
    }
    if (config.mode == Mode::host) {
        rule.inside = host_stack;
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
    if (rules.all.size() == max_rules) {
        throw UsageError{fmt::format("there can be {} rules", max_rules)};
    }
    rules.add(rule);
}

}  // namespace surplus
