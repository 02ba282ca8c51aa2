#pragma once

#include "pipeline/counters.hpp"

namespace surplus::counter {

// clang-format off
inline const Counter checksum_finished{"checksum_finished", CounterKind::event, "Frames whose checksum the sender had left to offload"};
inline const Counter segmented{"segmented", CounterKind::event, "GSO or GRO frames that were cut up; each segment counts as received"};
inline const Counter drop_rx_too_long{"drop_rx_too_long", CounterKind::drop, "Frames too long for a packet buffer, and so for every MTU"};
inline const Counter drop_rx_unsegmented{"drop_rx_unsegmented", CounterKind::drop, "GSO frames whose headers could not be followed, to cut them up"};
inline const Counter offloaded{"offloaded", CounterKind::event, "Frames that the kernel forwarded for a wire with --offload on; they also count as received and sent"};
inline const Counter rx_missed{"rx_missed", CounterKind::event, "Frames that a device or the kernel lost because they were not fetched in time"};
inline const Counter rx_errors{"rx_errors", CounterKind::event, "Frames that a device received damaged or too long"};
inline const Counter rx_no_buffer{"rx_no_buffer", CounterKind::event, "Times that a port found the pool empty; what it then loses is in rx_missed"};
inline const Counter tx_errors{"tx_errors", CounterKind::event, "Frames that a device or the kernel accepted, and then lost"};
// clang-format on

}  // namespace surplus::counter
