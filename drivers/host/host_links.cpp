#include "drivers/host/host_links.hpp"

#include <bpf/bpf.h>
#include <linux/if_link.h>
#include <net/if.h>
#include <net/if_arp.h>

#include "drivers/linux/link.hpp"
#include "drivers/linux/netlink.hpp"
#include "drivers/linux/tap.hpp"
#include "os/clock.hpp"
#include "os/descriptors.hpp"
#include "os/error.hpp"
#include "os/log.hpp"

namespace surplus {
namespace {

/// Whether the tc hooks of such an interface see IP packets with no link header.
bool is_bare(u16 type) noexcept {
    constexpr u16 ip6gre = 823;
    constexpr auto types =
        std::to_array<u16>({ARPHRD_NONE, ARPHRD_VOID, ARPHRD_PPP, ARPHRD_RAWIP, ARPHRD_TUNNEL,
                            ARPHRD_TUNNEL6, ARPHRD_SIT, ARPHRD_IPGRE, ip6gre});
    return std::ranges::count(types, type) != 0;
}

/// An IPsec interface's inbound packets cannot be diverted.
bool can_serve(const auto& found) noexcept {
    return (found.type == ARPHRD_ETHER || is_bare(found.type)) && found.kind != "xfrm" &&
           !found.kind.starts_with("vti");
}

constexpr std::string_view wrong_kind =
    "is neither Ethernet, nor PPP, nor an IP tunnel other than IPsec";

}  // namespace

HostLinks::HostLinks(const PortSpec& spec, Diverter& diverter)
    : diverter_(diverter), port_name_(spec.name), largest_mtu_(Link::jumbo_mtu) {
    std::vector<std::string> names = spec.more_interfaces;
    names.push_back(spec.device);
    for (const std::string& name : names) {
        name == "any" ? void(takes_any_ = true) : void(named_.emplace(name, -1));
    }
    for (const Found& found : choose(list_interfaces())) {
        if (!found.is_essential) {
            continue;
        }
        if (!can_serve(found)) {
            throw std::runtime_error{
                fmt::format("{} {}: name the interface that leads to the far end, or `any`",
                            found.name, wrong_kind)};
        }
        const Interface claimed{found.name};
        largest_mtu_ = std::max(largest_mtu_, Link{claimed, spec}.largest_mtu());
    }
    largest_mtu_ = std::min(spec.mtu.value_or(largest_mtu_), Pool::max_mtu);
    std::ranges::fill(mtus_, Port::default_mtu);
}

std::vector<HostLinks::Found> HostLinks::list_interfaces() {
    std::vector<Found> all;
    ask_kernel({RTM_GETLINK, native_bytes(ifinfomsg{})}, [&](const NetlinkMessage& message) {
        const auto link = message.header<ifinfomsg>();
        const NetlinkAttributes attributes = message.attributes<ifinfomsg>();
        all.push_back(
            {link.ifi_index, std::string{attributes.text(IFLA_IFNAME)},
             std::string{NetlinkAttributes{attributes[IFLA_LINKINFO]}.text(IFLA_INFO_KIND)},
             link.ifi_type,
             static_cast<u16>(std::min<u32>(attributes.get<u32>(IFLA_MTU).value_or(0), UINT16_MAX)),
             attributes.get<int>(IFLA_MASTER).value_or(0),
             (link.ifi_flags & IFF_UP) != 0 && attributes.get<u8>(IFLA_CARRIER) == 1});
    });
    std::ranges::sort(all, {}, &Found::index);
    return all;
}

// A named interface is followed through renaming, unless another takes its name.
std::vector<HostLinks::Found> HostLinks::choose(const std::vector<Found>& all) {
    const auto with_index = [&](int index) {
        const auto found = std::ranges::lower_bound(all, index, {}, &Found::index);
        return found != all.end() && found->index == index ? &*found : nullptr;
    };
    for (auto& [name, index] : named_) {
        if (const auto found = std::ranges::find(all, name, &Found::name); found != all.end()) {
            index = found->index;
        } else if (with_index(index) == nullptr && std::exchange(index, 0) != 0) {
            log("port {}: there is no interface {}, and surplus waits for it", port_name_, name);
        }
    }
    const auto is_named = [&](const Found& found) {
        return std::ranges::count(named_, found.index, &decltype(named_)::value_type::second) != 0;
    };

    std::vector<Found> chosen;
    diverter_.egress_interfaces.clear();
    for (Found found : all) {
        const Found* master = with_index(found.master);
        const std::string_view above = master != nullptr ? master->kind : std::string_view{};
        found.is_essential = is_named(found);
        found.is_named = found.is_essential || (above == "bridge" && is_named(*master));
        found.mtu = above == "bridge" ? std::min(found.mtu, master->mtu) : found.mtu;
        const bool is_any = takes_any_ && can_serve(found) && above != "bond" && above != "team" &&
                            found.kind != "ifb" &&
                            !(found.kind == "tun" && found.name.starts_with(Tap::name_prefix));
        if (found.is_named || is_any) {
            if (found.kind == "bridge") {
                diverter_.egress_interfaces.push_back(found.index);
            } else {
                chosen.push_back(found);
            }
        }
    }
    // There may be hundreds of these, which mostly lead to containers.
    std::ranges::stable_partition(chosen, [](const Found& each) { return each.kind != "veth"; });
    return chosen;
}

// Linux takes some milliseconds to attach a program, and the control core's timers must go on.
TimePoint HostLinks::follow() {
    using namespace std::chrono_literals;
    const TimePoint now = steady_now();
    const bool retries = now >= next_retry_;
    next_retry_ = retries ? now + 3s : next_retry_;
    const std::vector<Found> chosen = choose(list_interfaces());
    const auto is_gone = [&](int index) {
        return std::ranges::find(chosen, index, &Found::index) == chosen.end();
    };
    std::erase_if(refused_, is_gone);
    for (auto each = served_.begin(); each != served_.end();) {
        if (is_gone(each->first)) {
            release(each->second);
            each = served_.erase(each);
        } else {
            ++each;
        }
    }
    bool is_complete = true;
    for (const Found& found : chosen) {
        if (!served_.contains(found.index) &&
            (retries || std::ranges::count(refused_, found.index) == 0)) {
            steady_now() < now + 100ms || (found.is_essential && !has_started_)
                ? attach(found)
                : void(is_complete = false);
        }
        if (const auto served = served_.find(found.index); served != served_.end()) {
            update(served->second, found);
            diverter_.egress_interfaces.push_back(found.index);
        }
    }
    has_started_ = true;
    return !is_complete ? now : refused_.empty() ? never : next_retry_;
}

void HostLinks::attach(const Found& found) try {
    if (!can_serve(found)) {
        throw std::runtime_error{fmt::format("it {}", wrong_kind)};
    }
    // It keeps three, and leaves enough for a client and a reload.
    require_descriptors(3 + 4);
    Served& served = served_.emplace(found.index, found).first->second;
    if (served.interface.index() != found.index) {
        throw std::runtime_error{fmt::format("the interface {} is gone", found.name)};
    }
    served.number = number_for(found.name);
    served.found.mtu = 0;
    update(served, found);
    const u32 index = found.index;
    check_negated(bpf_map_update_elem(diverter_.object().map("link_numbers"), &index,
                                      &served.number, BPF_ANY),
                  "cannot fill a BPF map");
    const auto enter = [&](int side) {
        return diverter_.object().program(
            fmt::format("surplus_enter{}", 2 * is_bare(found.type) + side));
    };
    TcProgram::remove_leftovers(served.interface);
    served.ingress.emplace(served.interface, TcHook::ingress, enter(0));
    served.egress.emplace(served.interface, TcHook::egress, enter(1));
    if (std::erase(refused_, found.index) != 0 || found.is_named || found.kind != "veth") {
        log("port {}: tc programs on {} divert the packets that concern surplus, and the rest "
            "stays in the kernel",
            port_name_, found.name);
    }
} catch (const std::exception& error) {
    if (const auto served = served_.find(found.index); served != served_.end()) {
        release(served->second);
        served_.erase(served);
    }
    // One that has just gone or been renamed is looked at again at that news.
    if (interface_index(found.name) != found.index) {
        return;
    }
    if (!has_started_ && (found.is_essential || is_descriptor_shortage(error))) {
        throw;
    }
    if (std::ranges::count(refused_, found.index) == 0) {
        refused_.push_back(found.index);
        log("port {}: {} is not served: {}", port_name_, found.name, error.what());
    }
}

void HostLinks::update(Served& served, const Found& found) {
    const u16 mtu = std::min(found.mtu, largest_mtu_);
    if (found.is_named && served.found.mtu != 0 && mtu != mtus_[served.number]) {
        log("port {}: the MTU of {} is now {}", port_name_, found.name, mtu);
    }
    if (found.is_named && found.is_up != served.found.is_up) {
        log("port {}: the link of {} is {}", port_name_, found.name, found.is_up ? "up" : "down");
    }
    served.found = found;
    mtus_[served.number] = mtu;
    diverter_.state().links[served.number] = {static_cast<u32>(found.index), mtu,
                                              !is_bare(found.type)};
}

void HostLinks::release(Served& served) noexcept {
    const u32 index = served.found.index;
    bpf_map_delete_elem(diverter_.object().map("link_numbers"), &index);
    diverter_.state().links[served.number].interface = 0;
}

u32 HostLinks::number_for(const std::string& name) {
    for (const std::string_view wanted : {std::string_view{name}, {""}, {"*"}}) {
        for (u32 number = 1; number < divert_links; ++number) {
            if (diverter_.state().links[number].interface == 0 &&
                (wanted == "*" || last_names_[number] == wanted)) {
                last_names_[number] = name;
                return number;
            }
        }
    }
    throw std::runtime_error{fmt::format("a host serves {} interfaces", divert_links - 1)};
}

void HostLinks::detach() noexcept {
    served_.clear();
}

u16 HostLinks::mtu() const noexcept {
    u16 largest = 0;
    for (const auto& [index, served] : served_) {
        largest = std::max<u16>(largest, mtus_[served.number]);
    }
    return largest != 0 ? largest : Port::default_mtu;
}

bool HostLinks::is_any_up() const noexcept {
    return std::ranges::any_of(served_, [](const auto& each) { return each.second.found.is_up; });
}

const Interface* HostLinks::first_ethernet() const noexcept {
    for (const auto& [index, served] : served_) {
        if (served.found.type == ARPHRD_ETHER) {
            return &served.interface;
        }
    }
    return nullptr;
}

}  // namespace surplus
