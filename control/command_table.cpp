#include "control/command_table.hpp"

#include <fmt/core.h>

#include "os/text.hpp"

namespace surplus {

CommandTable::CommandTable() {
    add_verb({"show", 1, 2, [this](Words words) {
                  return baseline_.report(choose_entry("subject", words[0], subjects_),
                                          words.size() == 2 ? words[1] : "");
              }});
    add_verb({"clear", 1, 1, [this](Words words) {
                  choose("subject", words[0], {"counters"});
                  for (const Subject& subject : subjects_) {
                      baseline_.set(subject);
                  }
                  return Json{};
              }});
}

Json CommandTable::execute(Words command) const {
    const Verb& verb = choose_entry("command", command.front(), verbs_);
    const Words words = command.subspan(1);
    if (words.size() < verb.least_words || words.size() > verb.most_words) {
        throw UsageError{fmt::format("{} has too few or too many words", command.front())};
    }
    return verb.run(words);
}

}  // namespace surplus
