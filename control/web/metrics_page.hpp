#pragma once

#include <string>

#include "util/bytes.hpp"

namespace surplus {

/// Writes Prometheus's text format.
class MetricsPage {
public:
    static constexpr std::string_view content_type = "text/plain; version=0.0.4; charset=utf-8";

    /// Each begins a metric, whose samples follow. `name` lacks `surplus_` and `_total`.
    void gauge(std::string_view name, std::string_view description);
    void counter(std::string_view name, std::string_view description);

    /// `labels` are results of `label`, with commas between them.
    void add(u64 value, std::string_view labels = {});
    void add_seconds(double value, std::string_view labels);
    static std::string label(std::string_view name, std::string_view value);

    std::string take() noexcept { return std::move(text_); }

private:
    void begin(std::string name, std::string_view type, std::string_view description);

    std::string text_;
    std::string name_;
};

}  // namespace surplus
