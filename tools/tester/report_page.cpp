#include <filesystem>
#include <fstream>

#include <fmt/core.h>

#include "os/log.hpp"
#include "tools/tester/chart.hpp"
#include "tools/tester/device_report.hpp"

namespace surplus {
namespace {

constexpr std::string_view style_sheet = R"(
:root { color-scheme: light dark; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h3 { margin: 0 0 .3rem; font-size: 1rem; }
.charts { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(24rem, 100%), 1fr)); gap: 1.5rem; }
figure { margin: 0; max-width: 36rem; }
figcaption { text-align: center; font-size: .85rem; }
figcaption span { white-space: nowrap; margin: 0 .4rem; }
figcaption i { display: inline-block; width: .7em; height: .7em; margin-right: .3em; border-radius: 50%; background: currentColor; }
svg text { font-size: 12px; fill: CanvasText; }
.grid { stroke: #8884; }
polyline { fill: none; stroke: currentColor; stroke-width: 1.8; }
circle { fill: currentColor; }
.c1 polyline { stroke-dasharray: 6 5; } .c2 polyline { stroke-dasharray: 2 5; }
.c0 { color: #2a7ab0; } .c1 { color: #d9822b; } .c2 { color: #2e9e6b; } .c3 { color: #c94f7c; }
.c4 { color: #8a6bd1; } .c5 { color: #a08a1c; } .c6 { color: #808890; }
.table { overflow-x: auto; margin: 1rem 0 1.5rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem .8rem; text-align: right; border-bottom: 1px solid #8884; white-space: nowrap; }
.remark { padding: .5rem .8rem; border-left: 4px solid #d9822b; background: #d9822b22; }
)";

std::string html_cell(const Json& value) {
    return escape_markup(value.is_string() ? value.get<std::string>()
                         : value.is_null() ? "-"
                                           : to_line(value));
}

std::string html_table(const Json& rows) {
    std::string head;
    std::string body;
    for (const Json& row : rows) {
        head.clear();
        body += "<tr>";
        for (const auto& [name, value] : row.items()) {
            head += "<th>" + escape_markup(name);
            body += "<td>" + html_cell(value);
        }
    }
    return fmt::format("<div class=\"table\"><table><thead><tr>{}<tbody>{}</table></div>\n", head,
                       body);
}

void add_point(Chart& chart, size_t series, const Json& x, const Json& y) {
    if (x.is_number() && y.is_number()) {
        chart.series[series].points.emplace_back(x, y);
    }
}

std::string describe_pauses(const Json& result) {
    const Json& pauses = result["pauses_s"];
    const bool has_learned =
        !result["search"].empty() && !result["search"][0]["trials"][0]["learning"].is_null();
    return fmt::format(
        "{} The tester waited at least {} s for missing frames, and then {} s before the next "
        "trial. "
        "RFC 2544 asks for trials of 60 s, with pauses of 2 s, 2 s and 5 s.",
        has_learned
            ? fmt::format("Each began {} s after its learning frames.", html_cell(pauses["settle"]))
            : "No learning frames were sent.",
        html_cell(pauses["wait"]), html_cell(pauses["rest"]));
}

std::string search_body(const Json& result) {
    const Chart::Axis size_axis{"Frame size without FCS, bytes"};
    const std::vector<Chart::Series> losses{
        {"no loss"},
        {fmt::format("up to {:g}% loss", result["allowed_loss_percent"].get<double>())}};
    Chart frames{"Throughput in frames", size_axis, {"Frames a second"}, losses};
    Chart bits{"Throughput in bits", size_axis, {"Mbit/s"}, losses};
    Chart latency{"Latency at the greatest rate with no loss",
                  size_axis,
                  {"Microseconds", true},
                  {{"p50"}, {"p99"}, {"p99.9"}}};
    Chart loss{"Loss in each trial", {"Frames offered a second", true}, {"Loss, %"}};
    loss.joins_points = false;
    Json trials = Json::array();
    for (const Json& size : result["search"]) {
        for (size_t series = 0; const char* kind : {"no_loss", "with_loss"}) {
            add_point(frames, series, size["mean_size"], size[kind]["pps"]);
            add_point(bits, series++, size["mean_size"], size[kind]["mbps"]);
        }
        for (size_t series = 0; series < latency.series.size(); ++series) {
            add_point(latency, series, size["mean_size"],
                      size["no_loss"]["latency_us"][latency.series[series].name]);
        }
        loss.series.push_back({fmt::format("{:g} bytes", size["mean_size"].get<double>())});
        for (const Json& trial : size["trials"]) {
            add_point(loss, loss.series.size() - 1, trial["pps"], trial["loss_percent"]);
            trials.push_back({{"size", size["mean_size"]}, {"frames/s", trial["pps"]}});
            trials.back().update(
                some_fields(trial, {"sent", "lost", "corrupted", "reordered", "duplicated"}));
        }
    }
    return fmt::format(
        "<p>Each trial lasted {} s. Rates are for each direction, and bits are those of the frames "
        "without FCS.</p>\n<p>{}</p>\n"
        "<div class=\"charts\">{}{}{}{}</div>\n<h2>Results</h2>{}<details><summary>Every "
        "trial</summary>{}</details>\n",
        html_cell(result["trial_seconds"]), describe_pauses(result), frames.html(), bits.html(),
        latency.html(), loss.html(), html_table(summarize_search(result)), html_table(trials));
}

std::string run_body(const Json& result) {
    Chart rates{
        "Frames in each second", {"Seconds"}, {"Frames a second"}, {{"sent"}, {"received"}}};
    for (const Json& second : result["intervals"]) {
        add_point(rates, 0, second["until_s"], second["sent_pps"]);
        add_point(rates, 1, second["until_s"], second["received_pps"]);
    }
    Chart latency{"Latency", {"Percentile"}, {"Microseconds", true}, {{"latency"}}};
    for (const auto& [name, share] :
         {std::pair{"p50", 50.0}, {"p90", 90}, {"p99", 99}, {"p99.9", 99.9}, {"max", 100}}) {
        add_point(latency, 0, share, result["latency_us"][name]);
    }
    return fmt::format(
        "<p>{} frames a second in each direction that is listed, for {} s. {}</p>{}<div "
        "class=\"charts\">{}{}</div>\n"
        "<h2>Latency in microseconds</h2>{}",
        html_cell(result["pps"]), html_cell(result["seconds"]), describe_size(result),
        html_table(summarize_run(result)), rates.html(), latency.html(),
        html_table(Json::array({result["latency_us"]})));
}

std::string html_page(const Json& result) {
    const bool is_search = result.contains("search");
    std::string remarks;
    for (const std::string& remark : remarks_on(result)) {
        remarks += fmt::format("<p class=\"remark\">{}</p>\n", escape_markup(remark));
    }
    return fmt::format(
        "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\">"
        "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n"
        "<title>{0}</title><style>{1}</style>\n<h1>{0}</h1>\n<p>{2}. Measured by surplus "
        "{3}.</p>\n<p>{4}</p>\n{5}{6}</html>\n",
        is_search ? "RFC 2544 throughput test" : "Load test", style_sheet,
        html_cell(result["setup"]), SURPLUS_VERSION, describe_conditions(result), remarks,
        is_search ? search_body(result) : run_body(result));
}

}  // namespace

void check_report_file(const std::string& path) {
    std::error_code error;
    const bool existed = std::filesystem::exists(std::filesystem::symlink_status(path, error));
    if (!std::ofstream{path, std::ios::app}) {
        fail("cannot write " + path);
    }
    if (!existed) {
        std::filesystem::remove(path, error);
    }
}

void write_report_file(const std::string& path, const Json& result) {
    std::filesystem::path target = path;
    if (result["interrupted"]) {
        if (result.contains("search") ? result["search"].empty() : result["sent"] == 0) {
            log("the test was interrupted before its first result, so {} is not written", path);
            return;
        }
        if (std::error_code error; std::filesystem::is_regular_file(target, error) &&
                                   std::filesystem::file_size(target, error) != 0) {
            target.replace_extension(".partial" + target.extension().string());
            log("the test was interrupted, so {} is kept, and the results are in {}", path,
                target.string());
        }
    }
    const std::string page = html_page(result);
    if (!(std::ofstream{target} << page << std::flush)) {
        fail("cannot write " + target.string());
    }
}

}  // namespace surplus
