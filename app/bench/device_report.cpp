#include "app/bench/device_report.hpp"

#include <cmath>

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "app/bench/rates.hpp"

namespace surplus {
namespace {

Json options_verdict(const Counts& counts) {
    return counts.options_stripped != 0
               ? Json(counts.options_kept != 0 ? "partly stripped" : "stripped")
           : counts.options_kept != 0  ? Json("kept")
           : counts.options_added != 0 ? Json("added")
                                       : Json();
}

Json report_counts(const Counts& counts, bool is_tagged) {
    const auto if_tagged = [&](u64 count) { return is_tagged ? Json(count) : Json(); };
    return {{"sent", counts.sent},
            {"received", counts.received},
            {"lost", counts.lost()},
            {"reordered", if_tagged(counts.reordered)},
            {"duplicated", counts.duplicated},
            {"corrupted", if_tagged(counts.corrupted)},
            {"loss_percent", rounded(100 * counts.loss(), 6)},
            {"options", options_verdict(counts)},
            {"options_kept", counts.options_kept},
            {"options_stripped", counts.options_stripped}};
}

Json counts_row(std::string_view name, const Json& counts) {
    Json row{{"direction", name}};
    for (const char* field :
         {"sent", "received", "lost", "reordered", "duplicated", "corrupted", "options"}) {
        row[field] = counts[field];
    }
    return row;
}

}  // namespace

Json report_trial(const Trial& trial, bool is_tagged) {
    const Counts total = trial.total();
    Json report = report_counts(total, is_tagged);
    report["pps"] = rounded(trial.offered_rate(), 2);
    report["asked_pps"] = trial.asked_rate != 0 ? Json(rounded(trial.asked_rate, 2)) : Json();
    report.update(report_rates(trial.time, static_cast<double>(total.sent),
                               static_cast<double>(total.sent_bytes),
                               static_cast<double>(total.received)));
    report["latency_us"] = report_latency(*trial.latencies);
    report["other_frames"] = trial.other_frames;
    report["tester_missed"] = trial.missed;
    report["held_back"] = trial.was_held_back;
    report["tester_limited"] =
        trial.missed != 0 || (!trial.kept_its_rate() && !trial.was_held_back);
    for (const Counts& counts : trial.directions) {
        report["directions"].push_back(report_counts(counts, is_tagged));
    }
    return report;
}

Json report_throughput(const Throughput& found, double frame_size, double link) {
    constexpr std::array limits{"device", "ceiling", "tester"};
    const double rate = found.rate;
    return {{"pps", rounded(rate, 1)},
            {"mbps", rounded(rate * frame_size * 8 / 1e6)},
            {"link_percent",
             link != 0 ? Json(rounded(100 * rate * (frame_size + ethernet_framing) * 8 / link))
                       : Json()},
            {"loss_percent", found.best ? Json(rounded(100 * found.best->loss(), 6)) : Json()},
            {"limited_by", limits[index_of(found.limit)]},
            {"latency_us", report_latency(*found.best.value_or(Trial{}).latencies)}};
}

Json summarize_run(const Json& result) {
    Json rows = Json::array();
    for (const Json& counts : result["directions"]) {
        rows.push_back(
            counts_row(rows.empty() ? "first port to last" : "last port to first", counts));
    }
    return rows;
}

Json summarize_search(const Json& result) {
    Json rows = Json::array();
    for (const Json& size : result["search"]) {
        for (const char* kind : {"no_loss", "with_loss"}) {
            const Json& found = size[kind];
            const double allowed = kind == std::string_view{"no_loss"}
                                       ? 0
                                       : result["allowed_loss_percent"].get<double>();
            Json& row =
                rows.emplace_back(Json{{"size", size["size"]},
                                       {"loss allowed", fmt::format("{:g}%", allowed)},
                                       {"frames/s", std::llround(found["pps"].get<double>())},
                                       {"Mbit/s", found["mbps"]},
                                       {"% of link", found["link_percent"]}});
            for (const std::string share : {"p50", "p99", "p99.9"}) {
                const Json& latency = found["latency_us"][share];
                row[share + " us"] = latency.is_null() ? latency : Json(rounded(latency, 1));
            }
            row["limited by"] = found["limited_by"];
        }
    }
    return rows;
}

std::vector<std::string> remarks_on(const Json& result) {
    std::vector<std::string> remarks;
    if (result["interrupted"]) {
        remarks.emplace_back("The test was interrupted, so these results are not complete.");
    }
    if (result.contains("search")) {
        std::vector<std::string> sizes;
        for (const Json& size : result["search"]) {
            if (size["no_loss"]["limited_by"] == "tester" ||
                size["with_loss"]["limited_by"] == "tester") {
                sizes.push_back(to_line(size["size"]));
            }
        }
        if (!sizes.empty()) {
            remarks.push_back(fmt::format(
                "At {} bytes the tester itself was the limit, so the device may be faster.",
                fmt::join(sizes, ", ")));
        }
        return remarks;
    }
    if (const Json& asked = result["asked_pps"];
        !asked.is_null() && result["pps"] < 0.99 * asked.get<double>()) {
        remarks.push_back(fmt::format(
            "{} {:.0f} frames a second, of the {:.0f} that were asked for.",
            result["held_back"] ? "The port took only" : "The tester itself was the limit: it sent",
            result["pps"].get<double>(), asked.get<double>()));
    }
    if (result["tester_missed"] != 0) {
        remarks.push_back(
            fmt::format("The tester itself was the limit: its own receive queues lost {} frames.",
                        result["tester_missed"].get<u64>()));
    }
    if (result["reordered"].is_null()) {
        remarks.emplace_back(
            "These frames carry no sequence number, so their order is unknown, and a corrupted one "
            "counts as lost.");
    }
    return remarks;
}

}  // namespace surplus
