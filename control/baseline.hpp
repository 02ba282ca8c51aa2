#pragma once

#include <map>

#include "control/json.hpp"
#include "protocol/bytes.hpp"

namespace surplus {

/// The zero that `surplus clear counters` sets for `show`. The counters themselves never go back,
/// since whoever reads the metrics relies on that.
class Baseline {
public:
    /// Whether a subject of `show` has counts.
    static bool covers(std::string_view subject);

    void set(std::string_view subject, Json report);
    /// `report`, with its counts since then.
    Json since(std::string_view subject, Json report) const;

private:
    std::map<std::string, u64> zeros_;
};

}  // namespace surplus
