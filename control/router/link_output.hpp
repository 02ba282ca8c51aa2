#pragma once

#include "nodes/common/counters.hpp"
#include "nodes/router/forwarding_table.hpp"
#include "pipeline/handoff_rings.hpp"
#include "protocol/ip/neighbor_discovery.hpp"

namespace surplus {

/// Sends the frames that the control core makes for one link. They are not routed.
class LinkOutput {
public:
    /// `context` is the control core's own.
    LinkOutput(HandoffRings& rings, Context& context) noexcept : rings_(rings), context_(context) {}

    /// `write(frame, l3)` fills in `size` bytes after the link header, and returns the destination.
    template <class Write>
    void send(const RouterInterface& link, u16 type, size_t size, Write write) {
        const size_t l3 = link.link_header_size();
        Packet* packet = context_.create(link.port, 0);
        if (packet == nullptr) {
            return;
        }
        if (l3 + size > packet->capacity()) {
            context_.drop(*packet, counter::drop_over_mtu);
            return;
        }
        const MutableBytes frame = packet->resize(l3 + size);
        link.write_source_and_type(frame, type);
        put(frame, write(frame, l3));
        packet->needs = {};
        packet->headers = {};
        rings_.send(context_, 0, {&packet, 1});
    }

    /// With no `receiver`, it goes to whoever may be concerned.
    void send(const RouterInterface& link, const NeighborMessage& message,
              std::optional<Mac> receiver) {
        const Family family = message.target.family;
        send(link, neighbor_message_type(family), neighbor_message_size(family),
             [&](MutableBytes frame, size_t l3) {
                 return write_neighbor_message(frame, l3, message, receiver);
             });
    }

private:
    HandoffRings& rings_;
    Context& context_;
};

}  // namespace surplus
