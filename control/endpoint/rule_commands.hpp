#pragma once

#include "control/command_table.hpp"
#include "control/config/config.hpp"
#include "control/endpoint/rule_manager.hpp"

namespace surplus {

/// `rule add RULE` or `rule del RULE`. `words` are the two after `rule`. Throws `UsageError`.
Json change_rule(RuleManager& rules, const Config& config, CommandTable::Words words);

}  // namespace surplus
