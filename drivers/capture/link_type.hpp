#pragma once

#include <optional>
#include <string>

#include "protocol/ip/headers.hpp"

namespace surplus {

/// What a capture's frames begin with, by tcpdump's numbers.
enum class LinkType : u16 { ethernet = 1 };

/// Finds the IP packet in a frame. Returns nothing for a link type that it cannot read.
std::optional<Headers> walk_captured(Bytes frame, LinkType link) noexcept;

/// Its number, and its name if that is known: "189 (Linux USB)".
std::string to_string(LinkType link);

}  // namespace surplus
