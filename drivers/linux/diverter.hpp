#pragma once

#include <deque>
#include <functional>
#include <vector>

#include "drivers/linux/bpf_object.hpp"
#include "drivers/linux/tap.hpp"
#include "drivers/linux/tc.hpp"
#include "protocol/ip/address.hpp"

struct DivertPage;
struct DivertRule;
struct DivertState;

namespace surplus {

/// Takes from the kernel the frames that nodes act on, between two sides, and leaves it all others.
/// The head of divert.bpf.c says how. It is the control core's.
class Diverter : Pinned {
public:
    /// The tries of the rules that have one side as inside, for one IP version. 0 is an empty one.
    struct Roots {
        u32 any_local;
        u32 own_local;  ///< Of rules that hold only for the interface's own addresses.
    };

    struct Selection {
        /// A `Classifier`'s words, with remote prefixes outer, and rules' places as ranks.
        std::span<const u32> index;
        std::array<Roots, 2> ipv4;  ///< For each side.
        std::array<Roots, 2> ipv6;
        /// For each rule. Without it, small plain datagrams stay in the kernel.
        std::vector<bool> any_size;
        bool wants_syns;
        u16 peer_port;  ///< Its datagrams are diverted whatever their size, and a rule's ports.
        Duration longest_hold;  ///< For which the process may keep a datagram.
    };

    /// What is diverted although no rule covers it.
    enum class Extra : u8 { nothing, options, all_udp };

    /// Takes the counts of a rule's datagrams that have stayed in the kernel.
    using TakeStayed = std::function<void(size_t rule, u64 outbound, u64 inbound)>;

    /// Side 0 is the first interface's link. Side 1 is that of the second, or without one, the
    /// host's own stack. Nothing is attached yet.
    Diverter(const std::string& first, const std::optional<std::string>& second);
    ~Diverter();

    bool is_host() const noexcept { return interfaces_.size() == 1; }
    const Interface& interface(size_t side) const noexcept {
        return interfaces_[is_host() ? 0 : side];
    }
    Tap& tap(size_t side) noexcept { return taps_[side]; }

    /// Both sides have their MTUs by then.
    void attach();
    void detach() noexcept;

    void set_mtu(size_t side, u16 mtu) noexcept;
    /// Frames are diverted only for so long from now, unless this is called again.
    void set_lease(Duration length) noexcept;
    /// Gives rules to the kernel, which does not use them yet. Throws if it has no room.
    void stage(const Selection& selection);
    /// Changes to the staged rules all at once, and gives the last counts of the old ones.
    void activate(const TakeStayed& take) noexcept;
    /// Gives the counts since the last call, for the rules that have any.
    void take_stayed(const TakeStayed& take) noexcept;

    void set_extra(Extra extra) noexcept;
    /// Small datagrams from a local host to a remote one are diverted until the two are quiet.
    void set_quiet(const Flow& hosts, bool is_quiet) noexcept;

    /// Those of a host, as `follow_addresses` last found them.
    const std::vector<Address>& own_addresses() const noexcept { return own_addresses_; }
    void follow_addresses();

    /// What a wire has forwarded in the kernel, of the frames that came in by a side.
    Port::Volume offloaded(size_t side) const;

private:
    template <class T>
    using Mapped = std::unique_ptr<T[], std::function<void(T*)>>;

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

    std::deque<Interface> interfaces_;
    BpfObject object_;
    Mapped<DivertState> state_;
    std::array<Table, 2> tables_;
    std::deque<Tap> taps_;
    std::deque<TcProgram> programs_;
    std::vector<Address> own_addresses_;
};

}  // namespace surplus
