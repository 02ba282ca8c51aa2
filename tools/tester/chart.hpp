#pragma once

#include <string>
#include <vector>

namespace surplus {

/// Escapes text for HTML and SVG.
std::string escape_markup(std::string_view text);

/// A line chart. Its colours come from the page's style sheet.
struct Chart {
    struct Axis {
        std::string label;
        bool is_logarithmic = false;
    };

    struct Series {
        std::string name;
        std::vector<std::pair<double, double>> points{};
    };

    /// A `figure` element, or nothing if there are no points.
    std::string html() const;

    std::string title;
    Axis x;
    Axis y;
    std::vector<Series> series{};
    bool joins_points = true;
};

}  // namespace surplus
