#pragma once

#include <string>

#include "protocol/peering/peer.hpp"

namespace surplus {

/// Why a peer is in its state, and what an operator can do about it.
std::string hint_for(const peering::Peer& peer, TimePoint now, u16 peer_port);

}  // namespace surplus
