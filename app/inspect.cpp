#include <fmt/format.h>
#include <fmt/ranges.h>

#include "app/commands.hpp"
#include "app/describe.hpp"
#include "app/progress_bar.hpp"
#include "app/table.hpp"
#include "control/options/options.hpp"
#include "control/reports.hpp"
#include "drivers/capture/capture_reader.hpp"
#include "os/log.hpp"
#include "os/random.hpp"

namespace surplus::commands {
namespace {

/// Follows a capture's frames through a receiver, and keeps the totals.
class Inspector : Pinned {
public:
    explicit Inspector(const ReceiverOptions& options)
        : receiver_(options, nodes::count_losses(counters_)) {}

    /// Returns nothing for a frame that is not UDP.
    std::optional<Inspected> inspect(const CapturedFrame& frame) {
        frames_ = frame.number;
        const std::optional<Headers> headers = walk_captured(frame.bytes, frame.link);
        if (!headers) {
            ++unreadable_;
            unreadable_link_ = frame.link;
            return std::nullopt;
        }
        std::optional<Reception> reception = receiver_.receive(frame.bytes, *headers, frame.time);
        if (!reception) {
            return std::nullopt;
        }
        const bool cut = headers->form == Form::cut && headers->end <= frame.wire_size;
        if (cut) {
            reception = Reception{};
        }
        count_findings(counters_, reception->reading.findings);
        ++verdicts_[static_cast<size_t>(reception->verdict)];
        return Inspected{frame.number, addresses_of(frame.bytes, *headers),
                         min_pmtu_of(frame.bytes, *headers), cut, *reception};
    }

    std::string summary() {
        receiver_.expire(never);
        std::vector<std::string> verdicts;
        u64 udp = 0;
        for (size_t i = 0; i < verdicts_.size(); ++i) {
            verdicts.push_back(fmt::format("{} {}", verdicts_[i], verdict_names[i]));
            udp += verdicts_[i];
        }
        Json counters = report_counters(counters_);
        counters.erase("min_pmtu_rewritten");
        return fmt::format("{}{} frames, {} of them UDP: {}\n{}", udp == 0 ? "" : "\n", frames_,
                           udp, fmt::join(verdicts, ", "), format_counters(counters));
    }

    void report_unreadable(const std::string& file) const {
        const std::string message =
            fmt::format("{}: {} of {} frames have link type {}, which is not supported", file,
                        unreadable_, frames_, to_string(unreadable_link_));
        if (unreadable_ != 0 && unreadable_ == frames_) {
            throw std::runtime_error{message};
        }
        if (unreadable_ != 0) {
            log("{}", message);
        }
    }

private:
    Counters counters_;
    Receiver receiver_;
    std::array<u64, verdict_names.size()> verdicts_{};
    u64 frames_ = 0;
    u64 unreadable_ = 0;
    LinkType unreadable_link_{};
};

}  // namespace

void inspect(Arguments arguments) {
    bool json = false;
    ReceiverOptions options{{.hash_seed = random_value<u64>()}};
    CommandLine line{
        "inspect FILE [--json]",
        "Says what a conforming receiver does with each UDP frame of a capture. FILE is\n"
        "pcap or pcapng, plain or compressed with gzip, zstd or lz4, or - for standard input.\n"
        "Timeouts follow the capture's own timestamps.",
        "  surplus inspect sample.pcap\n"
        "  tcpdump -U -w - udp | surplus inspect - --json\n"};
    line.flag("json", json, "print one JSON line for each frame, and no summary");
    Keys keys;
    add_receiver_keys(keys, options);
    for (const Key& key : keys.all()) {
        key.repeats == Key::Repeats::no ? line.option(key.name, key.value, key.help(), key.apply)
                                        : line.repeated(key.name, key.value, key.help(), key.apply);
    }
    CaptureReader reader{line.parse(arguments, 1, 1).front()};

    Inspector inspector{options};
    ProgressBar progress;
    const bool shares_terminal = isatty(STDOUT_FILENO) != 0;
    while (const std::optional<CapturedFrame> frame = reader.next()) {
        if (const std::optional<Inspected> inspected = inspector.inspect(*frame)) {
            if (shares_terminal) {
                progress.clear();
            }
            const std::string text =
                json ? describe_as_json(*inspected) : describe_as_text(*inspected);
            check(std::puts(text.c_str()), "cannot write standard output");
        }
        if (reader.input().is_drained()) {
            std::fflush(stdout);  // the next frame of a live capture may be long in coming
        }
        if (frame->number % 1024 == 0) {
            progress.update(reader.input().progress(), frame->number);
        }
    }
    progress.clear();
    inspector.report_unreadable(reader.input().name());
    if (!json) {
        fmt::print("{}", inspector.summary());
    }
}

}  // namespace surplus::commands
