#pragma once

#include <map>

#include "drivers/host/diverter.hpp"
#include "drivers/linux/tc.hpp"
#include "drivers/port_spec.hpp"
#include "util/relaxed.hpp"

namespace surplus {

/// The interfaces that a host serves, with its programs at their hooks. It follows them as they
/// come and go.
///
/// A bridge is served at its ports, since `br_netfilter` translates addresses before the bridge's
/// own hook.
class HostLinks : Pinned {
public:
    /// Throws if a named interface is there and cannot be served.
    HostLinks(const PortSpec& spec, Diverter& diverter);
    ~HostLinks() { detach(); }

    /// Attaches to the interfaces that there are now, and lets go of the others. The first call
    /// throws if that fails for a named one. Returns when to call it again without any news.
    TimePoint follow();
    void detach() noexcept;

    /// By link number.
    const Relaxed<u16>* mtus() const noexcept { return mtus_.data(); }
    /// The largest MTU that any of them has now, and that any may come to have.
    u16 mtu() const noexcept;
    u16 largest_mtu() const noexcept { return largest_mtu_; }
    bool is_any_up() const noexcept;
    /// The first that is Ethernet, or null.
    const Interface* first_ethernet() const noexcept;

private:
    /// As the kernel lists it.
    struct Found {
        int index;
        std::string name;
        std::string kind;
        u16 type;
        u16 mtu;
        int master;
        bool is_up;
        bool is_named = false;      ///< It, or its bridge.
        bool is_essential = false;  ///< It is named itself.
    };

    struct Served : Pinned {
        explicit Served(const Found& now) : found(now), interface(now.name) {}

        Found found;
        Interface interface;
        u32 number = 0;
        std::optional<TcProgram> ingress;
        std::optional<TcProgram> egress;
    };

    static std::vector<Found> list_interfaces();
    std::vector<Found> choose(const std::vector<Found>& all);
    void attach(const Found& found);
    void update(Served& served, const Found& found);
    void release(Served& served) noexcept;
    u32 number_for(const std::string& name);

    Diverter& diverter_;
    std::string port_name_;
    bool takes_any_ = false;
    /// With the index that each had last, or 0 while the log says that it is missing.
    std::map<std::string, int> named_;
    u16 largest_mtu_;
    bool has_started_ = false;
    std::map<int, Served> served_;  // by index
    std::vector<int> refused_;      // as the log has said
    TimePoint next_retry_{};
    /// An interface that is made again gets the same number, which its peers still have.
    std::array<std::string, divert_links> last_names_;
    std::array<Relaxed<u16>, divert_links> mtus_{};
};

}  // namespace surplus
