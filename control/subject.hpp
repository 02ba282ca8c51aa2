#pragma once

#include <functional>
#include <map>

#include "control/json.hpp"
#include "util/bytes.hpp"

namespace surplus {

/// Something that `surplus show` can show.
struct Subject {
    /// A table that may be long comes a page at a time, so that timers are never kept waiting:
    /// {"rows":[...],"next":CURSOR}, with no cursor on the last page.
    static constexpr size_t rows_per_page = 256;

    std::string_view name;
    std::function<Json(std::string_view cursor)> report;
    /// For `clear counters`: the fields that count, and in a table those that name a row.
    std::vector<std::string_view> counts{};
    std::vector<std::string_view> keys{};
    /// In place of those two, for a table in pages, which keeps its own zero.
    std::function<void()> clear{};
};

/// The zero that `surplus clear counters` sets for `show`. The counters themselves never go back,
/// since whoever reads the metrics relies on that.
class Baseline {
public:
    void set(const Subject& subject);
    /// The subject's report, with its counts since then.
    Json report(const Subject& subject, std::string_view cursor) const;

private:
    std::map<std::string, u64> zeros_;
};

}  // namespace surplus
