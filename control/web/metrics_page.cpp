#include "control/web/metrics_page.hpp"

#include <fmt/format.h>

namespace surplus {

void MetricsPage::gauge(std::string_view name, std::string_view description) {
    begin(fmt::format("surplus_{}", name), "gauge", description);
}

void MetricsPage::counter(std::string_view name, std::string_view description) {
    begin(fmt::format("surplus_{}_total", name), "counter", description);
}

void MetricsPage::begin(std::string name, std::string_view type, std::string_view description) {
    name_ = std::move(name);
    text_ += fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name_, description, type);
}

void MetricsPage::add(u64 value, std::string_view labels) {
    text_ += name_;
    if (!labels.empty()) {
        text_.append(1, '{').append(labels).append(1, '}');
    }
    text_.append(1, ' ').append(fmt::format_int{value}.c_str()).append(1, '\n');
}

void MetricsPage::add_seconds(double value, std::string_view labels) {
    text_ += fmt::format("{}{{{}}} {}\n", name_, labels, value);
}

std::string MetricsPage::label(std::string_view name, std::string_view value) {
    std::string text = std::string{name} + "=\"";
    for (const char c : value) {
        if (c == '\n' || c == '"' || c == '\\') {
            text += '\\';
        }
        text += c == '\n' ? 'n' : c;
    }
    return text + '"';
}

}  // namespace surplus
