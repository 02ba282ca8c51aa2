#include "control/endpoint/rule_commands.hpp"

#include "control/endpoint/endpoint_config.hpp"
#include "os/log.hpp"

namespace surplus {

Json change_rule(RuleManager& rules, const Config& config, CommandTable::Words words) {
    const bool adds = choose("action", words[0], {"add", "del"}) == 0;
    const std::string& text = words[1];
    const bool begins_with_remote =
        config.host_stack() && text.substr(0, text.find(',')).find('=') == text.npos;
    const RuleSpec spec = parse_rule(config, begins_with_remote ? "remote=" + text : text);
    if (adds) {
        const size_t number = rules.add(spec);
        log("a command has added endpoint rule {}: {}", number, text);
        return {{"rule", number}, {"origin", name_of(RuleSpec::Origin::command)}};
    }
    const auto [number, origin] = rules.remove(spec);
    log("a command has deleted endpoint rule {}: {}", number, text);
    return {{"rule", number}, {"origin", name_of(origin)}};
}

}  // namespace surplus
