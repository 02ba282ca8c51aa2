#pragma once

#include "control/config/config.hpp"
#include "control/endpoint/rule_list.hpp"

namespace surplus {

/// The values of a rule's keys. The first of each is the default.
namespace rule_words {
inline constexpr auto peer = std::to_array<std::string_view>({"discover", "known", "always"});
inline constexpr auto apc = std::to_array<std::string_view>({"off", "on", "require"});
inline constexpr auto oversize = std::to_array<std::string_view>({"frag", "ptb"});
inline constexpr auto quic = std::to_array<std::string_view>({"pass", "carry"});
inline constexpr auto wrap = std::to_array<std::string_view>({"off", "on"});
}  // namespace rule_words

/// The value of an `endpoint` key. Throws `UsageError`.
RuleSpec parse_rule(const Config& config, std::string_view text);

}  // namespace surplus
