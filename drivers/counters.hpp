#pragma once

#include "pipeline/counters.hpp"

namespace surplus::counter {

// clang-format off
inline const Counter checksum_finished{"checksum_finished", CounterKind::event, "Frames whose checksum surplus filled in, because the sender had left it to offload"};
inline const Counter segmented{"segmented", CounterKind::event, "Offloaded (GSO or GRO) frames that were segmented; each segment counts as received"};
inline const Counter drop_rx_too_long{"drop_rx_too_long", CounterKind::drop, "Received frames that were too long for a packet buffer"};
inline const Counter drop_rx_unsegmented{"drop_rx_unsegmented", CounterKind::drop, "Offloaded (GSO) frames that could not be segmented, because of unknown headers"};
inline const Counter offloaded{"offloaded", CounterKind::event, "Frames that the kernel forwarded for a wire with --offload on; they also count as received and sent"};
inline const Counter rx_missed{"rx_missed", CounterKind::event, "Frames that a device or the kernel lost, because surplus did not read them in time"};
inline const Counter rx_errors{"rx_errors", CounterKind::event, "Frames that a device received damaged or too long"};
inline const Counter rx_no_buffer{"rx_no_buffer", CounterKind::event, "Times that a port found no free packet buffer; the frames lost are in rx_missed"};
inline const Counter tx_errors{"tx_errors", CounterKind::event, "Frames that a device or the kernel accepted, and then lost"};
// clang-format on

}  // namespace surplus::counter
