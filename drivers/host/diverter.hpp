#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "drivers/host/divert.h"
#include "drivers/linux/bpf_object.hpp"
#include "pipeline/rcu.hpp"
#include "protocol/ip/address.hpp"
#include "util/time_point.hpp"

namespace surplus {

/// The BPF programs that take from the kernel the frames that nodes act on, and all that they are
/// told: the rules, the peers and the lease. divert.bpf.h says how they work. It is the control
/// core's.
class Diverter : Pinned {
public:
    /// The tries of the rules that have one side as inside, for one IP version. 0 is an empty one.
    struct Roots {
        u32 any_local;
        u32 own_local;  ///< Of rules that hold only for the host's own addresses.
    };

    struct Rule {
        u8 wants;  ///< `divert_none`, or another of its kind.
        bool is_trusted;
    };

    struct Selection {
        /// A `Classifier`'s words, with remote prefixes outer, and rules' places as ranks.
        std::span<const u32> index;
        std::array<Roots, 2> ipv4;  ///< For each side.
        std::array<Roots, 2> ipv6;
        std::vector<Rule> rules;
        bool wants_syns;
        u16 peer_port;  ///< Its datagrams are diverted whatever their size, and a rule's ports.
        Duration longest_hold;  ///< For which the process may keep a datagram.
    };

    /// What is diverted although no rule covers it.
    enum class Extra : u8 { nothing, options, all_udp };

    /// Takes the counts of a rule's datagrams that have stayed in the kernel.
    using TakeStayed = std::function<void(size_t rule, u64 outbound, u64 inbound)>;

    /// It is renewed four times a second, so it ends within a second of a hang.
    static constexpr Duration lease = std::chrono::milliseconds{750};

    /// `code` is a compiled host.bpf.c or offload.bpf.c. Nothing is attached yet.
    explicit Diverter(Bytes code);

    const BpfObject& object() const noexcept { return object_; }
    DivertState& state() noexcept { return state_[0]; }

    /// Frames are diverted only for so long from now, unless this is called again.
    void set_lease(Duration length) noexcept;
    /// Lets frames be diverted for a moment more, if each worker has ended a walk since the last
    /// time. It takes a few calls a second, so that a hang of any thread ends the lease.
    void renew_lease(Rcu& workers) noexcept;

    /// Gives rules to the kernel, which does not use them yet. Throws if it has no room.
    void stage(const Selection& selection);
    /// Changes to the staged rules all at once, and gives the last counts of the old ones.
    void activate(const TakeStayed& take) noexcept;
    /// Gives the counts since the last call, for the rules that have any.
    void take_stayed(const TakeStayed& take) noexcept;

    void set_extra(Extra extra) noexcept;
    /// All datagrams from a local host to a remote one are diverted while they have no `peer`.
    void set_peer(const Flow& hosts, const std::optional<DivertPeer>& peer) noexcept;

    /// Those of a host, in order, as `follow_addresses` last found them.
    const std::vector<Address>& own_addresses() const noexcept { return own_addresses_; }
    void follow_addresses();

    /// The interfaces through which a host's routes lead to the programs.
    std::vector<int> egress_interfaces;

private:
    template <class T>
    using Mapped = std::unique_ptr<T[], std::function<void(T*)>>;

    void forget_verdicts() noexcept;

    template <class T>
    static Mapped<T> map_array(int map, size_t count);

    struct Table {
        Mapped<DivertPage> pages;
        size_t index_words = 0;
        size_t rules = 0;
        bool wants_syns = false;
        u16 peer_port = 0;
        Duration longest_hold{};

        DivertRule& rule(size_t place) const noexcept;
        void take_stayed(const TakeStayed& take) const noexcept;
    };

    BpfObject object_;
    Mapped<DivertState> state_;
    std::array<Table, 2> tables_;
    Duration clock_offset_{};  // from ours to the kernel's
    std::optional<u64> grace_period_;
    std::vector<Address> own_addresses_;
};

}  // namespace surplus
