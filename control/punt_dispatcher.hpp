#pragma once

#include <functional>

#include "pipeline/handoff_rings.hpp"

namespace surplus {

/// Takes the packets that `punt` nodes hand to the control core, and gives each to the handler of
/// its need.
class PuntDispatcher {
public:
    /// It takes over the packet.
    using Handler = std::function<void(Packet&)>;

    explicit PuntDispatcher(HandoffRings& rings) noexcept : rings_(rings) {}

    void add(Needs need, Handler handler) { handlers_.emplace_back(need, std::move(handler)); }

    /// Takes a batch from each worker. Returns whether there may be more.
    bool serve() {
        bool more = false;
        for (unsigned worker = 0; worker < rings_.workers(); ++worker) {
            std::array<Packet*, 64> room{};
            const size_t count = rings_.receive(worker, rings_.control_core(), room);
            for (Packet* packet : Packets{room}.first(count)) {
                handler_of (*packet)(*packet);
            }
            more |= count == room.size();
        }
        return more;
    }

private:
    const Handler& handler_of(const Packet& packet) const {
        for (const auto& [need, handler] : handlers_) {
            if (packet.needs.has(need)) {
                return handler;
            }
        }
        throw std::logic_error{"the control core has no handler for " + packet.needs.names()};
    }

    HandoffRings& rings_;
    std::vector<std::pair<Needs, Handler>> handlers_;
};

}  // namespace surplus
