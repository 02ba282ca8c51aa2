#pragma once

#include <deque>
#include <vector>

#include "drivers/linux/bpf_object.hpp"
#include "drivers/linux/tap.hpp"
#include "drivers/linux/tc.hpp"
#include "protocol/ip/prefix.hpp"

struct DivertRule;
struct DivertState;

namespace surplus {

/// Takes from the kernel the frames that nodes act on, between two sides, and leaves it all others.
/// The head of divert.bpf.c says how. It is the control core's.
class Diverter : Pinned {
public:
    static constexpr size_t max_rules = 512;

    struct Rule {
        size_t inside;  ///< The side behind which `local` is.
        Prefix local;
        Prefix remote;
        PortRange ports;
        bool own_addresses;  ///< `local` holds only for the interface's own.
        bool any_size;       ///< Or small plain datagrams stay in the kernel.
    };

    struct Selection {
        std::vector<Rule> rules;
        bool wants_syns;
        Duration longest_hold;  ///< For which the process may keep a datagram.
    };

    /// A rule's datagrams that have stayed in the kernel.
    struct Stayed {
        u64 outbound;
        u64 inbound;
    };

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
    /// Replaces the rules all at once.
    void select(const Selection& selection) noexcept;
    /// Since the last call, for the rule at that place of the selection.
    Stayed take_stayed(size_t rule) noexcept;

    /// Those of a host, as `follow_addresses` last found them.
    const std::vector<Address>& own_addresses() const noexcept { return own_addresses_; }
    void follow_addresses();

    /// What a wire has forwarded in the kernel, of the frames that came in by a side.
    Port::Volume offloaded(size_t side) const;

private:
    template <class T>
    using Mapped = std::unique_ptr<T[], std::function<void(T*)>>;

    template <class T>
    Mapped<T> map_array(const char* name, size_t count) const;

    std::deque<Interface> interfaces_;
    BpfObject object_;
    Mapped<DivertState> state_;
    Mapped<DivertRule> rules_;
    std::deque<Tap> taps_;
    std::deque<TcProgram> programs_;
    std::vector<Address> own_addresses_;
};

}  // namespace surplus
