// The frames that prepare a device for a trial. They are short and have no options, so a device
// that drops the trial's frames for their size or their options still shows that it is ready.
#pragma once

#include "tools/traffic/traffic.hpp"

namespace surplus {

/// The last bytes of a learning datagram, where a trial's frame has its tag.
struct LearningTag {
    Be16 mark;
    Be16 zero{};
    Be32 flow;
};

/// Teaches a bridge where `source` is. `vlan_tags` are the bytes between addresses and EtherType.
/// It is not IP, so a router or a firewall keeps no state for it.
TrafficMaker::Frame bridge_learning_frame(const Mac& source, const Mac& destination,
                                          Bytes vlan_tags);
/// The bytes of a frame's VLAN tags.
Bytes vlan_tags_of(Bytes frame) noexcept;

/// Opens `flow` in a stateful device, and makes a router resolve its destination.
TrafficMaker::Frame learning_datagram(const Mac& source, const Mac& destination,
                                      std::optional<u16> vlan, const Flow& flow, LearningTag tag);
/// Returns nothing unless the frame is such a datagram.
std::optional<LearningTag> read_learning_tag(Bytes frame, const Headers& headers) noexcept;

/// Whether it is a bridge learning frame or a learning datagram.
bool is_learning_frame(Bytes frame) noexcept;

}  // namespace surplus
