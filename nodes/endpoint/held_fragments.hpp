#pragma once

#include "nodes/endpoint/endpoint_state.hpp"
#include "protocol/reassembly/ip_reassembly.hpp"

namespace surplus::nodes {

/// Holds a host's outbound IP fragments until their datagram is complete.
class HeldFragments : Pinned {
public:
    HeldFragments(Context& context, EndpointState& endpoint)
        : context_(context),
          endpoint_(endpoint),
          table_(endpoint.receiver.reassembly, [this](Loss loss, Frames& frames) {
              held_ -= frames.count;
              give_up(loss, frames);
          }) {}

    /// Calls `complete(frames, rejoined)` if this was the datagram's last missing fragment. Returns
    /// false, and does not take the fragment, if it contradicts the others.
    bool add(Packet& packet, auto complete) noexcept {
        while (held_ >= EndpointState::max_fragments_held) {
            context_.counters.add(counter::wait_room_full);
            last_eviction_ = context_.now;
            table_.expire(never, 1);
        }
        bool is_taken = false;
        table_.add(packet.frame(), packet.headers, context_.arrival(packet), Loan::until_released,
                   static_cast<u16>(packet.ingress),
                   [&](Frames& frames, bool completes, const Rejoined* rejoined) {
                       is_taken = true;
                       frames.append(Frames::of(packet));
                       held_ += 1 - (completes ? frames.count : 0);
                       if (completes) {
                           complete(frames, rejoined);
                       }
                   });
        return is_taken;
    }

    /// Whether a fragment can be sent without being held. The first fragment has the ports and is
    /// the largest, so `is_left_alone()` is asked about that one, and the later ones follow it.
    [[gnu::noinline]] bool passes_at_once(Packet& packet, auto is_left_alone) noexcept {
        const Bytes frame = packet.frame();
        const Table::Key id =
            Table::key_of(frame, packet.headers, static_cast<u16>(packet.ingress));
        const Index known = passing_.size() != 0 ? passing_.find(id, hash_(id)) : 0;
        if (ip_fragment_of(frame, packet.headers).offset != 0) {
            return known != 0;
        }
        const bool passes = !table_.contains(id) && is_left_alone();
        if (passes) {
            passing_.touch(id, hash_(id));
        } else if (known != 0) {
            passing_.erase(known);
        }
        return passes;
    }

    void expire(TimePoint now, size_t limit) noexcept { table_.expire(now, limit); }

private:
    using Table = IpReassembly<Frames>;

    /// Forwards an incomplete datagram's fragments, since the rest may have taken another route.
    /// Under overload the rest was lost, so they are dropped instead: they would only fill the
    /// receiver's reassembly memory, which all senders share.
    [[gnu::noinline]] void give_up(Loss loss, Frames frames) noexcept {
        last_eviction_ = loss == Loss::evicted ? context_.now : last_eviction_;
        const TimePoint overloaded =
            std::max<TimePoint>(last_eviction_, endpoint_.channel.last_overrun);
        if (context_.capture_time ||
            overloaded < context_.now - 2 * endpoint_.receiver.reassembly.timeout) {
            return endpoint_.queue.give_up(frames);
        }
        context_.counters.add(counter::incomplete_dropped);
        while (frames.count != 0) {
            context_.drop(frames.pop(), counter::drop_incomplete);
        }
    }

    Context& context_;
    EndpointState& endpoint_;
    Table table_;
    size_t held_ = 0;
    TimePoint last_eviction_ = TimePoint::min();
    BoundedTable<Table::Key, std::monostate> passing_{1024};  // datagrams that are not held
    Hasher hash_{endpoint_.settings.hash_seed};
};

}  // namespace surplus::nodes
