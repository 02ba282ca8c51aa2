// `surplus inspect`: says what a receiver does with each UDP frame of a capture.
#pragma once

#include <string>

#include "protocol/reassembly/receiver.hpp"

namespace surplus {

/// Prints a line for each frame, and then a summary unless `json` is set.
void inspect_capture(const std::string& path, const ReceiverOptions& options, bool json);

struct Inspected {
    u64 number;
    Flow addresses;  ///< From the IP header, even where there is no UDP header.
    std::optional<MinPmtu> min_pmtu;
    bool cut;  ///< By the capture's snap length.
    Reception reception;
};

inline constexpr std::array<std::string_view, 4> verdict_names{"deliver", "drop", "hold",
                                                               "unchecked"};

std::string describe_as_text(const Inspected& frame);
std::string describe_as_json(const Inspected& frame);

}  // namespace surplus
