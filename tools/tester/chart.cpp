#include "tools/tester/chart.hpp"

#include <algorithm>
#include <cmath>

#include <fmt/core.h>

namespace surplus {
namespace {

/// Maps values to a stretch of the picture, from one round number to another.
class Scale {
public:
    Scale(const std::vector<double>& values, bool is_logarithmic, double from, double to)
        : is_logarithmic_(is_logarithmic), from_(from), to_(to) {
        const auto [least, most] = std::ranges::minmax(values);
        if (is_logarithmic) {
            const int first = static_cast<int>(std::floor(std::log10(least)));
            const int last = std::max(static_cast<int>(std::ceil(std::log10(most))), first + 1);
            for (int power = first; power <= last; ++power) {
                ticks.push_back(std::pow(10, power));
            }
            return;
        }
        const double span = most > 0 ? most : 1;
        const double decade = std::pow(10, std::floor(std::log10(span / 5)));
        const double step = decade * (span / decade > 25 ? 10 : span / decade > 10 ? 5 : 2);
        for (int tick = 0; tick <= static_cast<int>(std::ceil(span / step)); ++tick) {
            ticks.push_back(tick * step);
        }
    }

    double operator()(double value) const {
        const double share = is_logarithmic_ ? std::log(value / ticks.front()) /
                                                   std::log(ticks.back() / ticks.front())
                                             : value / ticks.back();
        return from_ + share * (to_ - from_);
    }

    std::vector<double> ticks;

private:
    bool is_logarithmic_;
    double from_;
    double to_;
};

std::string short_number(double value) {
    return value >= 1e6   ? fmt::format("{:.4g}M", value / 1e6)
           : value >= 1e4 ? fmt::format("{:.4g}K", value / 1e3)
                          : fmt::format("{:.4g}", value);
}

}  // namespace

std::string escape_markup(std::string_view text) {
    std::string safe;
    for (const char each : text) {
        safe += std::string_view{"<>&\"'"}.find(each) != text.npos ? fmt::format("&#{};", int{each})
                                                                   : std::string(1, each);
    }
    return safe;
}

std::string Chart::html() const {
    constexpr double width = 480;
    constexpr double left = 58;
    constexpr double right = width - 22;
    constexpr double top = 10;
    constexpr double bottom = 240;
    constexpr size_t colours = 7;
    std::vector<Series> shown = series;
    std::vector<double> xs;
    std::vector<double> ys;
    for (Series& each : shown) {
        std::erase_if(each.points, [&](const auto& point) {
            return (x.is_logarithmic && point.first <= 0) ||
                   (y.is_logarithmic && point.second <= 0);
        });
        std::ranges::sort(each.points);
        for (const auto& [across, up] : each.points) {
            xs.push_back(across);
            ys.push_back(up);
        }
    }
    if (xs.empty()) {
        return {};
    }
    const Scale across{xs, x.is_logarithmic, left, right};
    const Scale up{ys, y.is_logarithmic, bottom, top};
    std::string svg;
    for (const double tick : across.ticks) {
        svg += fmt::format(
            R"(<path class="grid" d="M{0:.1f} {1}V{2}"/><text x="{0:.1f}" y="{3}" text-anchor="middle">{4}</text>)",
            across(tick), top, bottom, bottom + 16, short_number(tick));
    }
    for (const double tick : up.ticks) {
        svg += fmt::format(
            R"(<path class="grid" d="M{1} {0:.1f}H{2}"/><text x="{3}" y="{0:.1f}" dy="4" text-anchor="end">{4}</text>)",
            up(tick), left, right, left - 6, short_number(tick));
    }
    svg += fmt::format(
        R"svg(<text x="{}" y="{}" text-anchor="middle">{}</text>)svg"
        R"svg(<text transform="translate(12 {}) rotate(-90)" text-anchor="middle">{}</text>)svg",
        (left + right) / 2, bottom + 36, escape_markup(x.label), (top + bottom) / 2,
        escape_markup(y.label));
    std::string legend;
    for (size_t index = 0; index < shown.size(); ++index) {
        std::string line;
        std::string dots;
        for (const auto& [value_x, value_y] : shown[index].points) {
            line += fmt::format("{:.1f},{:.1f} ", across(value_x), up(value_y));
            dots += fmt::format(
                R"(<circle cx="{:.1f}" cy="{:.1f}" r="3"><title>{}, {}</title></circle>)",
                across(value_x), up(value_y), short_number(value_x), short_number(value_y));
        }
        svg += fmt::format(R"(<g class="c{}"><polyline points="{}"/>{}</g>)", index % colours,
                           joins_points ? line : "", dots);
        legend += fmt::format(R"(<span><i class="c{}"></i>{}</span> )", index % colours,
                              escape_markup(shown[index].name));
    }
    return fmt::format(
        R"(<figure><h3>{0}</h3><svg viewBox="0 0 {1} {2}" role="img" aria-label="{0}">{3}</svg>)"
        "<figcaption>{4}</figcaption></figure>\n",
        escape_markup(title), width, bottom + 44, svg, legend);
}

}  // namespace surplus
