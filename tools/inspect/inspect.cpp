#include "tools/inspect/inspect.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <unistd.h>

#include "control/reports.hpp"
#include "drivers/capture/capture_reader.hpp"
#include "nodes/options/options.hpp"
#include "os/clock.hpp"
#include "os/log.hpp"
#include "tools/table.hpp"

namespace surplus {
namespace {

/// A bar on standard error, if that is a terminal, once the work has taken long enough to need one.
class ProgressBar : Pinned {
public:
    ~ProgressBar() { clear(); }

    /// `share` runs from 0 to 1; it is 0 while the total is unknown.
    void update(double share, unsigned long frames) {
        constexpr size_t width = 40;
        if (enabled_ && steady_now() >= next_) {
            next_ = steady_now() + interval;
            shown_ = true;
            fmt::print(stderr, "\r[{:<{}}] {:3.0f}%  {} frames",
                       std::string(static_cast<size_t>(std::min(share, 1.0) * width), '#'), width,
                       share * 100, frames);
        }
    }

    /// Erases the bar, before other output.
    void clear() noexcept {
        if (std::exchange(shown_, false)) {
            std::fputs("\r\033[K", stderr);
        }
    }

private:
    static constexpr std::chrono::milliseconds interval{100};

    bool enabled_ = isatty(STDERR_FILENO) != 0;
    bool shown_ = false;
    TimePoint next_ = steady_now() + interval;
};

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

void inspect_capture(const std::string& path, const ReceiverOptions& options, bool json) {
    CaptureReader reader{path};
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

}  // namespace surplus
