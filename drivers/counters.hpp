#pragma once

#include "pipeline/counters.hpp"

namespace surplus::counter {

// clang-format off
inline const Counter checksum_finished{"checksum_finished", CounterKind::event, "Frames whose checksum surplus filled in, because the sender had left it to offload"};
inline const Counter segmented{"segmented", CounterKind::event, "Offloaded (GSO or GRO) frames that were segmented; each segment counts as received"};
inline const Counter drop_rx_too_long{"drop_rx_too_long", CounterKind::drop, "Received frames that were too long for a packet buffer",
    {Severity::frequent, "Raise the port's MTU, and restart"}};
inline const Counter drop_rx_unsegmented{"drop_rx_unsegmented", CounterKind::drop, "Offloaded (GSO) frames that could not be segmented, because of unknown headers",
    {Severity::frequent, "Turn segmentation offload off at their sender"}};
inline const Counter offloaded{"offloaded", CounterKind::event, "Frames that the kernel forwarded for a wire with --offload on; they also count as received and sent"};
inline const Counter rx_missed{"rx_missed", CounterKind::event, "Frames that a device or the kernel lost, because surplus did not read them in time",
    {Severity::frequent, "surplus is too slow for the traffic: add workers, or give it cores of its own"}};
inline const Counter rx_errors{"rx_errors", CounterKind::event, "Frames that a device received damaged or too long",
    {Severity::frequent, "Check the cable, and that both ends of the link have the same MTU"}};
inline const Counter rx_no_buffer{"rx_no_buffer", CounterKind::event, "Times that a port found no free packet buffer; the frames lost are in rx_missed"};
inline const Counter tx_errors{"tx_errors", CounterKind::event, "Frames that a device or the kernel accepted, and then lost",
    {Severity::frequent, "Check the outgoing link, and its queue"}};
// clang-format on

}  // namespace surplus::counter
