#include <cmath>

#include <fmt/chrono.h>
#include <fmt/format.h>

#include "control/reports.hpp"
#include "drivers/capture/capture_reader.hpp"
#include "os/log.hpp"
#include "tools/table.hpp"
#include "tools/tester/device_report.hpp"
#include "tools/traffic/rates.hpp"

namespace surplus {
namespace {

FrameList read_replay(const std::string& path) {
    constexpr size_t most_bytes = size_t{2} << 30;
    FrameList frames;
    size_t bytes = 0;
    CaptureReader reader{path};
    while (const std::optional<CapturedFrame> frame = reader.next()) {
        const auto refuse = [&](std::string_view why) {
            throw std::runtime_error{fmt::format("{}: frame {} {}", path, frame->number, why)};
        };
        if (frame->link != LinkType::ethernet) {
            refuse(fmt::format("has link type {}, but a port carries only Ethernet",
                               to_string(frame->link)));
        }
        if (frame->bytes.size() < sizeof(EthernetHeader) || frame->bytes.size() > Pool::max_mtu) {
            refuse("is too short or too long to be sent");
        }
        bytes += frame->bytes.size() + 64;
        if (bytes > most_bytes) {
            refuse("is beyond the 2 GiB that can be replayed");
        }
        frames.emplace_back(frame->bytes.begin(), frame->bytes.end());
    }
    if (frames.empty()) {
        throw std::runtime_error{path + " has no frames"};
    }
    return frames;
}

/// The traffic for one list of sizes: a stream for each direction.
using Streams = std::vector<Stream>;

std::vector<Streams> make_loads(const TesterPlan& plan) {
    std::vector<Streams> loads(plan.sizes.size());
    for (size_t index = 0; index < loads.size(); ++index) {
        for (size_t end = 0; end < (plan.is_bidirectional ? 2 : 1); ++end) {
            const Workload::Choices choices{plan.ends[0].address, plan.ends[1].address,
                                            plan.ends[end].vlan, end == 1, Stream::tag_size};
            loads[index].emplace_back(
                plan.replay ? read_replay(*plan.replay)
                            : plan.workload->frames(plan.sizes[index], plan.flows, choices),
                !plan.replay);
        }
    }
    return loads;
}

/// A search with short trials is a quick look, so its pauses are shorter in proportion.
Pauses pauses_for(const TesterPlan& plan) {
    constexpr std::chrono::duration<double> full_trial{60};
    const double share =
        plan.searches
            ? std::min(plan.duration.value_or(LoadPlan::default_duration) / full_trial, 1.0)
            : 1;
    const auto scaled = [&](Duration pause) { return std::chrono::round<Duration>(share * pause); };
    const Pauses full;
    return {.first_settle = plan.settle.value_or(full.first_settle),
            .settle = plan.settle.value_or(scaled(full.settle)),
            .residual = plan.wait.value_or(
                std::max<Duration>(scaled(full.residual), std::chrono::milliseconds{200})),
            .rest = plan.rest.value_or(scaled(full.rest))};
}

class DeviceTest {
public:
    DeviceTest(const TesterPlan& plan, std::vector<Streams> loads)
        : plan_(plan),
          loads_(std::move(loads)),
          ports_(plan, longest_frame()),
          tester_(plan, ports_) {}

    Json run() {
        const std::string traffic =
            plan_.replay ? "The frames of " + *plan_.replay
                         : fmt::format("{}, {} flows", plan_.workload->name, plan_.flows);
        Json result = report_setup(plan_.replay ? "replay" : plan_.workload->name, plan_.flows, 1);
        result["setup"] = fmt::format("{}: {}", traffic, ports_.summary());
        result["date"] = fmt::format("{:%FT%TZ}", fmt::gmtime(std::time(nullptr)));
        const double link = ports_.link_bits_per_second();
        result["link_mbps"] = link != 0 ? Json(link / 1e6) : Json();
        print_progress(result["setup"]);
        print_progress(describe_conditions(result));
        result.update(plan_.searches ? search() : run_once());
        result["interrupted"] = ports_.is_interrupted();
        result["nodes"] = Json::array();
        result["counters"] = report_counters(ports_.counters());
        result["counters"]["tx_packets"] = total_.sent;
        result["counters"]["rx_packets"] = total_.received + total_.corrupted + total_.duplicated;
        ports_.stop();
        return result;
    }

    /// Throws unless the device has passed.
    void require_pass() const {
        if (total_.sent == 0 || (total_.arrived == 0 && ports_.only_sends() && !plan_.searches)) {
            return;
        }
        // With neither a rate nor a count, the device is overloaded on purpose.
        const bool must_keep_up =
            !plan_.searches && (plan_.rate || plan_.count || plan_.replay || plan_.allowed_loss);
        if (total_.received == 0 ||
            (must_keep_up && worst_loss_ > plan_.allowed_loss.value_or(0))) {
            throw std::runtime_error{fmt::format("{} of {} frames were lost, and {} corrupted",
                                                 total_.lost(), total_.sent, total_.corrupted)};
        }
    }

private:
    size_t longest_frame() const {
        size_t longest = 0;
        for (const Streams& load : loads_) {
            longest = std::max(longest, load.front().longest_frame());
        }
        return longest;
    }

    /// Prints progress. With --json, it goes to standard error, and only if that is a terminal.
    void print_progress(const std::string& line) const {
        if (FILE* out = !plan_.json ? stdout : isatty(STDERR_FILENO) != 0 ? stderr : nullptr) {
            fmt::print(out, "{}\n", printable(line));
            std::fflush(out);
        }
    }

    double rate_for(const Stream& stream, const std::optional<OfferedRate>& rate) const {
        const double link = ports_.link_bits_per_second();
        if (rate && rate->unit == OfferedRate::Unit::share_of_link && link == 0) {
            throw UsageError{
                "the link's speed is unknown, so a rate in percent needs --link-speed"};
        }
        return rate ? rate->frames_per_second(stream.mean_frame_size(), link) : 0;
    }

    Json run_once() {
        const Stream& stream = loads_.front().front();
        TrialPlan trial_plan{rate_for(stream, plan_.rate), plan_.count, plan_.duration, plan_.wait,
                             pauses_for(plan_)};
        if (!plan_.count && !plan_.duration) {
            plan_.replay ? void(trial_plan.count = stream.size())
                         : void(trial_plan.duration = LoadPlan::default_duration);
        }
        tester_.load(loads_.front());
        Json intervals = Json::array();
        Counts before;
        const Trial trial = tester_.run(trial_plan, [&](const Trial& so_far) {
            const Counts now = so_far.total();
            intervals.push_back({{"until_s", intervals.size() + 1},
                                 {"sent_pps", now.sent - before.sent},
                                 {"received_pps", now.received - before.received}});
            print_progress(fmt::format("{:>5} s {:>12} sent {:>12} received", intervals.size(),
                                       now.sent - before.sent, now.received - before.received));
            before = now;
        });
        total_ = trial.total();
        worst_loss_ = trial.loss();
        Json result = report_trial(trial, stream.is_tagged());
        result.update(report_size(stream.mean_frame_size(), ports_.link_bits_per_second()));
        result["intervals"] = std::move(intervals);
        return result;
    }

    Json search() {
        const double allowed = plan_.allowed_loss.value_or(0.001);
        const Duration duration = plan_.duration.value_or(LoadPlan::default_duration);
        const double link = ports_.link_bits_per_second();
        const std::optional<OfferedRate> ceiling =
            plan_.rate  ? plan_.rate
            : link != 0 ? std::optional{OfferedRate{1, OfferedRate::Unit::share_of_link}}
                        : std::nullopt;
        const Pauses pauses = pauses_for(plan_);
        Json sizes = Json::array();
        for (size_t index = 0; index < loads_.size() && !ports_.is_interrupted(); ++index) {
            const Stream& stream = loads_[index].front();
            const FrameSize size = stream.mean_frame_size();
            tester_.load(loads_[index]);
            Json trials = Json::array();
            ThroughputSearch search{
                rate_for(stream, ceiling), [&](double rate) -> std::optional<Trial> {
                    Trial trial = tester_.run(
                        {.rate = rate, .duration = duration, .wait = plan_.wait, .pauses = pauses});
                    if (ports_.is_interrupted()) {
                        return std::nullopt;
                    }
                    const Counts counts = trial.total();
                    total_ += counts;
                    trials.push_back(report_trial(trial, stream.is_tagged()));
                    print_progress(fmt::format(
                        "size {} of {}, {:>4.0f} bytes: {:>10.0f} frames/s, {} of {} lost "
                        "({:.3f}%){}",
                        index + 1, loads_.size(), size.sent, trial.offered_rate(), counts.lost(),
                        counts.sent, 100 * counts.loss(),
                        trials.back()["tester_limited"] && (counts.lost() == 0 || trial.missed != 0)
                            ? "; the tester was the limit"
                            : ""));
                    return trial;
                }};
            const auto [no_loss, with_loss] = search.find(allowed);
            if (ports_.is_interrupted()) {
                break;
            }
            const std::vector<size_t>& asked = plan_.sizes[index];
            sizes.push_back(
                {{"size", asked.size() == 1 && !plan_.replay ? Json(asked.front())
                                                             : Json(std::llround(size.sent))},
                 {"no_loss", report_throughput(no_loss, size, link)},
                 {"with_loss", report_throughput(with_loss, size, link)},
                 {"trials", std::move(trials)}});
            sizes.back().update(report_size(size, link));
        }
        return {{"sent", total_.sent},
                {"received", total_.received},
                {"lost", total_.lost()},
                {"allowed_loss_percent", rounded(100 * allowed, 6)},
                {"trial_seconds", in_seconds(duration)},
                {"pauses_s", report_pauses(pauses)},
                {"search", std::move(sizes)}};
    }

    const TesterPlan& plan_;
    std::vector<Streams> loads_;
    TestPorts ports_;
    Tester tester_;
    Counts total_;
    double worst_loss_ = 0;
};

void print_result(const Json& result) {
    if (result.contains("search")) {
        fmt::print("\n{}", format_table(summarize_search(result)));
    } else {
        fmt::print(
            "\n{:.0f} frames a second{} for {} s, {:.3f} Mbit/s in all\n{}\n\n{}\n"
            "Latency in microseconds:\n{}",
            result["pps"].get<double>(), result["directions"].size() == 2 ? " each way" : "",
            result["seconds"].get<double>(), result["gbps"].get<double>() * 1000,
            describe_size(result), format_table(summarize_run(result)),
            format_table(Json::array({result["latency_us"]})));
    }
    for (const std::string& remark : remarks_on(result)) {
        fmt::print("\n{}\n", remark);
    }
}

}  // namespace

void test_device(const TesterPlan& plan) {
    std::vector<Streams> loads = make_loads(plan);
    if (plan.report) {
        check_report_file(*plan.report);
    }
    DeviceTest test{plan, std::move(loads)};
    const Json result = test.run();
    plan.json ? fmt::print("{}\n", to_line(result)) : print_result(result);
    if (plan.report) {
        write_report_file(*plan.report, result);
    }
    test.require_pass();
}

}  // namespace surplus
