#include "tools/tester/device_report.hpp"

#include <cmath>

#include <fmt/format.h>
#include <fmt/ranges.h>

#include "tools/traffic/rates.hpp"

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

Json report_learning(const std::optional<Learned>& learned) {
    return learned ? Json{{"forwards", learned->forwards},
                          {"waited_s", rounded(in_seconds(learned->waited))},
                          {"flows", learned->flows},
                          {"opened", learned->opened},
                          {"translated", learned->translated}}
                   : Json();
}

/// "60", or for a mean "357.8".
Json size_cell(const Json& size) {
    const double bytes = size;
    return bytes == std::round(bytes) ? Json(std::llround(bytes)) : size;
}

void remark_on_learning(const Json& learning, std::vector<std::string>& remarks) {
    if (learning.is_null() || (learning["forwards"] && learning["opened"] == learning["flows"])) {
        return;
    }
    const std::string remark = learning["forwards"]
                                   ? "The learning frames of some flows did not cross the device, "
                                     "so those flows may not have been open."
                                   : "No learning frame crossed the device before --learn-timeout, "
                                     "so it may not have been ready.";
    if (std::ranges::find(remarks, remark) == remarks.end()) {
        remarks.push_back(remark);
    }
}

void remark_on_latency(const Json& size, std::vector<std::string>& remarks) {
    for (const char* kind : {"no_loss", "with_loss"}) {
        const Json& found = size[kind];
        const Json& trial = found["latency_trial"];
        if (!trial.is_null() && (trial["loss_percent"] > found["loss_percent"] ||
                                 trial["pps"] < 0.99 * found["pps"].get<double>())) {
            remarks.push_back(
                fmt::format("At {:g} bytes, the trial that measured the latency for {:.0f} frames "
                            "a second sent {:.0f}, and lost {:.3g}%.",
                            size["mean_size"].get<double>(), found["pps"].get<double>(),
                            trial["pps"].get<double>(), trial["loss_percent"].get<double>()));
        }
        if (size["no_loss"] == size["with_loss"]) {
            return;
        }
    }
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
    report["learning"] = report_learning(trial.learned);
    report["held_back"] = trial.was_held_back;
    report["tester_limited"] =
        trial.missed != 0 || (!trial.kept_its_rate() && !trial.was_held_back);
    for (const Counts& counts : trial.directions) {
        report["directions"].push_back(report_counts(counts, is_tagged));
    }
    return report;
}

Json report_throughput(const Throughput& found, FrameSize size, double link) {
    constexpr std::array limits{"device", "ceiling", "tester"};
    const double rate = found.rate;
    return {{"pps", rounded(rate, 1)},
            {"mbps", rounded(rate * size.sent * 8 / 1e6)},
            {"link_percent",
             link != 0 ? Json(rounded(100 * rate * size.bits_on_link() / link)) : Json()},
            {"loss_percent", found.best ? Json(rounded(100 * found.best->loss(), 6)) : Json()},
            {"limited_by", limits[index_of(found.limit)]},
            {"latency_us", report_latency(*found.at_rate.value_or(Trial{}).latencies)},
            {"latency_trial", found.at_rate
                                  ? Json{{"pps", rounded(found.at_rate->offered_rate(), 2)},
                                         {"loss_percent", rounded(100 * found.at_rate->loss(), 6)}}
                                  : Json()}};
}

Json report_size(FrameSize size, double link) {
    return {{"mean_size", rounded(size.sent, 1)},
            {"size_with_fcs", rounded(size.padded + ethernet_fcs_size, 1)},
            {"link_pps", link != 0 ? Json(std::llround(link / size.bits_on_link())) : Json()}};
}

Json report_pauses(const Pauses& pauses) {
    return {{"first_settle", rounded(in_seconds(pauses.first_settle))},
            {"settle", rounded(in_seconds(pauses.settle))},
            {"wait", rounded(in_seconds(pauses.residual))},
            {"rest", rounded(in_seconds(pauses.rest))}};
}

std::string describe_conditions(const Json& result) {
    const Json& link = result["link_mbps"];
    return fmt::format(
        "Started at {}. The link's speed is {}.", result["date"].get<std::string>(),
        link.is_null() ? "unknown" : fmt::format("{:.10g} Mbit/s", link.get<double>()));
}

std::string describe_size(const Json& result) {
    return fmt::format("The mean frame size is {:g} bytes, or {:g} on the link with the FCS.",
                       result["mean_size"].get<double>(), result["size_with_fcs"].get<double>());
}

Json summarize_run(const Json& result) {
    Json rows = Json::array();
    for (const Json& counts : result["directions"]) {
        Json row{{"direction", rows.empty() ? "first port to last" : "last port to first"}};
        row.update(some_fields(counts, {"sent", "received", "lost", "reordered", "duplicated",
                                        "corrupted", "options"}));
        rows.push_back(std::move(row));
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
                rows.emplace_back(Json{{"size", size_cell(size["mean_size"])},
                                       {"with FCS", size_cell(size["size_with_fcs"])},
                                       {"loss allowed", fmt::format("{:g}%", allowed)},
                                       {"frames/s", std::llround(found["pps"].get<double>())},
                                       {"Mbit/s", found["mbps"]},
                                       {"link frames/s", size["link_pps"]},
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
                sizes.push_back(to_line(size_cell(size["mean_size"])));
            }
            remark_on_latency(size, remarks);
            for (const Json& trial : size["trials"]) {
                remark_on_learning(trial["learning"], remarks);
            }
        }
        if (!sizes.empty()) {
            remarks.push_back(fmt::format(
                "At {} bytes the tester itself was the limit, so the device may be faster.",
                fmt::join(sizes, ", ")));
        }
        return remarks;
    }
    if (result["sent"] == 0 && result["interrupted"]) {
        return remarks;
    }
    remark_on_learning(result["learning"], remarks);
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
