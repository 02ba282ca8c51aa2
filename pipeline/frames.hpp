#pragma once

#include <utility>

#include "pipeline/packet.hpp"

namespace surplus {

/// A queue of held packets, such as the IP fragments of one datagram, linked by
/// `Packet::next_held`.
struct Frames {
    Packet* first = nullptr;
    Packet* last = nullptr;
    size_t count = 0;

    static Frames of(Packet& packet) noexcept {
        packet.next_held = nullptr;
        return {&packet, &packet, 1};
    }

    void append(Frames more) noexcept {
        (last != nullptr ? last->next_held : first) = more.first;
        last = more.last;
        count += more.count;
    }

    Packet& pop() noexcept {
        last = --count == 0 ? nullptr : last;
        return *std::exchange(first, first->next_held);
    }
};

}  // namespace surplus
