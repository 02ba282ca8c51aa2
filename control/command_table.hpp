#pragma once

#include <span>

#include "control/subject.hpp"
#include "os/handle.hpp"

namespace surplus {

/// The commands of the control socket. It begins with `show` and `clear`, and the core and the
/// features add the others, and the subjects of `show`.
class CommandTable : Pinned {
public:
    using Words = std::span<const std::string>;

    struct Verb {
        std::string_view name;
        size_t least_words;  ///< After the name.
        size_t most_words;
        std::function<Json(Words)> run;
    };

    CommandTable();

    void add_verb(Verb verb) { verbs_.push_back(std::move(verb)); }
    void add_subject(Subject subject) { subjects_.push_back(std::move(subject)); }

    /// `command` has at least one word. Throws `UsageError` for a wrong one.
    Json execute(Words command) const;

    const std::vector<Subject>& subjects() const noexcept { return subjects_; }

private:
    std::vector<Verb> verbs_;
    std::vector<Subject> subjects_;
    Baseline baseline_;
};

}  // namespace surplus
