#pragma once

#include "nodes/endpoint/counters.hpp"
#include "pipeline/context.hpp"
#include "protocol/peering/wrap.hpp"

namespace surplus {

/// Wraps the UDP packets that have just been made, unless `key` is 0.
[[gnu::noinline]] inline void wrap(Context& context, Packets packets, peering::Key key) noexcept {
    for (Packet* packet : key != 0 ? packets : Packets{}) {
        const size_t size = packet->headers.end;
        if (packet->data_off >= peering::wrap_overhead) {
            packet->data_off -= peering::wrap_overhead;
        } else {
            std::memmove(&packet->buffer()[peering::wrap_overhead], packet->frame().data(), size);
        }
        peering::wrap(packet->resize(size + peering::wrap_overhead), packet->headers, key);
        context.counters.add(counter::wrapped);
    }
}

}  // namespace surplus
