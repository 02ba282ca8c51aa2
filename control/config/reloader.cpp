#include "control/config/reloader.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <systemd/sd-daemon.h>

#include "os/descriptors.hpp"
#include "os/log.hpp"

namespace surplus {

namespace counter {
// clang-format off
inline const Counter reloaded{"reloaded", CounterKind::event, "Reloads of the configuration that took effect"};
inline const Counter reload_refused{"reload_refused", CounterKind::event, "Reloads that were refused, and changed nothing"};
// clang-format on
}  // namespace counter

using namespace std::chrono_literals;

void Reloader::serve() {
    if (next_.valid() && next_.wait_for(0s) == std::future_status::ready) {
        const Json answer = apply();
        sd_notify(0, "READY=1");
        if (server_ != nullptr) {
            server_->answer_deferred(begun_, answer);
        }
    }
    // A reload waits for its descriptors, since nobody would repeat a SIGHUP.
    constexpr size_t for_files_and_maps = 3;
    if (is_wanted_ && !next_.valid() && has_free_descriptors(for_files_and_maps)) {
        is_wanted_ = false;
        sd_notify(0, "RELOADING=1");
        ++begun_;
        next_ = std::async(std::launch::async, reread_);
    }
}

Json Reloader::apply() {
    try {
        const Config next = next_.get();
        if (!next.from_file && std::ranges::none_of(next.features, &Feature::reads_files)) {
            throw std::runtime_error{
                "there is no file to read, since this instance was started without --config"};
        }
        const Json outcome{{"needs_restart", check_reload(runtime_.config, next)}};
        runtime_.reload(next);
        log("{}", describe_reload(outcome));
        runtime_.control.counters.add(counter::reloaded);
        return result_answer(outcome);
    } catch (const std::exception& error) {
        const std::string_view refusal = "reload refused, so the old configuration stays: ";
        log("{}{}", refusal, error.what());
        runtime_.control.counters.add(counter::reload_refused);
        return error_answer(error, refusal);
    }
}

std::string describe_reload(const Json& outcome) {
    const auto keys = outcome.at("needs_restart").get<std::vector<std::string>>();
    return fmt::format("reloaded{}{}", keys.empty() ? "" : "; these changes wait for a restart: ",
                       fmt::join(keys, ", "));
}

}  // namespace surplus
