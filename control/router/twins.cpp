#include "control/router/twins.hpp"

#include <poll.h>

#include "nodes/router/counters.hpp"
#include "os/descriptors.hpp"
#include "os/log.hpp"
#include "protocol/ip/dhcp.hpp"

namespace surplus {

Twins::Twins(const RouterInterfaces& interfaces, ForwardingTable& table, const Ports& ports,
             HandoffRings& rings, Context& context, EventLoop& loop)
    : table_(table), ports_(ports), context_(context), output_(rings, context), loop_(loop) {
    for (const InterfaceId id : interfaces.ids()) {
        if (interfaces[id].has_twin()) {
            Twin& twin = twins_.emplace(id, Twin{interfaces[id]}).first->second;
            twin.link.mac = ports[twin.link.port]->mac();
            open(twin);
        }
    }
}

Twins::~Twins() {
    for (const auto& [id, twin] : twins_) {
        if (twin.tap) {
            loop_.forget(twin.tap->fd());
        }
    }
}

void Twins::open(Twin& twin) {
    require_descriptors(4);  // or its sysctls would be left out
    twin.port_mtu = ports_[twin.link.port]->mtu();
    twin.tap = std::make_unique<TwinTap>(twin.link.twin, twin.link.mac, twin.port_mtu);
    twin.tap->set_carrier(twin.has_carrier);
    loop_.watch(twin.tap->fd(), POLLIN, [this, &twin] { send_from_linux(twin); });
    push_addresses(twin, twin.link);
}

InterfaceIndexes Twins::indexes() const {
    InterfaceIndexes all;
    for (const auto& [id, twin] : twins_) {
        if (twin.tap) {
            all[twin.tap->interface().index()] = id;
        }
    }
    return all;
}

bool Twins::have_ipv6_mtus_of(const KernelLinks& links) const {
    return std::ranges::all_of(links.twins, [&](const auto& each) {
        const Twin& twin = twins_.at(each.first);
        return !twin.tap || twin.tap->ipv6_mtu() == each.second.ipv6_mtu;
    });
}

bool Twins::copy_to_linux(Packet& packet, const RouterInterface& ingress) {
    Twin& twin = twins_.at(routing_of(packet).ingress);
    if (routing_of(packet).kind == Routing::Kind::transit && twin.tap) {
        note_transit(twin, next_destination_of(packet.frame(), packet.headers));
    }
    auto link = view<EthernetHeader>(packet.frame());
    if (!is_group(link.destination) && !ingress.is_enslaved &&
        !ingress.has_virtual_mac(link.destination)) {
        link.destination = ingress.mac;  // a point-to-point port takes any
    }
    constexpr size_t macs = offsetof(EthernetHeader, type);
    const bool is_taken =
        twin.tap &&
        twin.tap->write(bytes_of(link).first(macs),
                        packet.frame().subspan(macs + packet.headers.tags * sizeof(VlanTag)));
    context_.counters.add(counter::to_linux, is_taken);
    return is_taken;
}

void Twins::note_transit(Twin& twin, const Address& destination) {
    if (std::exchange(twin.has_had_transit[destination.family], true)) {
        return;
    }
    const std::string_view remedy = destination.family == Family::ipv4
                                        ? "net.ipv4.ip_forward=1"
                                        : "net.ipv6.conf.all.forwarding=1";
    log("a packet from {} to {} is handed to Linux, whose route, rule or IPsec policy for it the "
        "router cannot follow{}. "
        "Further ones are counted in routed_by_linux",
        twin.link.name, to_string(destination),
        twin.tap->forwards(destination.family)
            ? ""
            : fmt::format(". Linux forwards none of them without {}", remedy));
}

void Twins::send_from_linux(Twin& twin) {
    constexpr size_t at_once = 64;
    for (size_t count = 0; count < at_once; ++count) {
        const std::optional<Bytes> frame = twin.tap->read(frame_);
        if (!frame) {
            log("the twin {} has been deleted, and will be made again", twin.link.twin);
            loop_.forget(twin.tap->fd());
            twin.tap.reset();
        }
        if (!frame || frame->size() < sizeof(EthernetHeader)) {
            return;
        }
        const auto& link = view<EthernetHeader>(*frame);
        const Bytes payload = frame->subspan(sizeof link);
        context_.counters.add(counter::from_linux);
        if (is_dhcp_request(*frame, walk_ethernet(*frame))) {
            dhcp_until_ =
                context_.now + std::chrono::seconds{65};  // RFC 2131 §4.1: it asks again by then
            table_.expects_dhcp = true;
        }
        output_.send(twin.link, link.type, payload.size(), [&](MutableBytes copy, size_t l3) {
            put(copy.subspan(l3), payload);
            edit<EthernetHeader>(copy).source = link.source;
            return link.destination;
        });
    }
}

void Twins::set_carrier(PortId port, bool is_up) {
    for (auto& [id, twin] : twins_) {
        if (twin.link.port == port && std::exchange(twin.has_carrier, is_up) != is_up && twin.tap) {
            twin.tap->set_carrier(is_up);
        }
    }
}

void Twins::push_addresses(const Twin& twin, const RouterInterface& link) {
    std::vector<Prefix> wanted(link.addresses.size());
    std::ranges::transform(link.addresses, wanted.begin(), &InterfaceAddress::prefix);
    if (twin.tap) {
        twin.tap->set_addresses(wanted);
    }
}

void Twins::set_addresses(const RouterInterfaces& given) {
    try {
        for (const auto& [id, twin] : twins_) {
            push_addresses(twin, given[id]);
        }
    } catch (const std::exception&) {
        for (auto& entry : twins_) {
            attempt(entry.second, [&] { push_addresses(entry.second, entry.second.link); });
        }
        throw;
    }
    for (auto& [id, twin] : twins_) {
        twin.link.addresses = given[id].addresses;
    }
}

/// Others change the twins too, so a failure must not end the run.
void Twins::attempt(Twin& twin, const std::function<void()>& change) {
    try {
        change();
        twin.is_failing = false;
    } catch (const std::exception& error) {
        if (!std::exchange(twin.is_failing, true)) {
            log("the twin {}: {}", twin.link.twin, error.what());
        }
    }
}

void Twins::mend(const KernelLinks& links) {
    for (const auto& [id, state] : links.twins) {
        Twin& twin = twins_.at(id);
        if (twin.tap) {
            twin.tap->follow_name(state.name);
        }
        if (const u16 most = ports_[twin.link.port]->mtu(); twin.tap && state.mtu > most) {
            if (most == twin.port_mtu) {
                log("the twin {} cannot have an MTU of {}, since its port carries {}: raise that "
                    "first",
                    twin.link.twin, state.mtu, most);
            }
            attempt(twin, [&] { twin.tap->interface().set_mtu(most); });
        }
        const auto is_missing = [&present = state.addresses](const InterfaceAddress& own) {
            return std::ranges::count(present, own.prefix, &InterfaceAddress::prefix) == 0;
        };
        if (state.is_up && std::ranges::any_of(twin.link.addresses, is_missing)) {
            attempt(twin, [&] { push_addresses(twin, twin.link); });
        }
    }
}

void Twins::follow_ports() {
    if (table_.expects_dhcp && context_.now >= dhcp_until_) {
        table_.expects_dhcp = false;
    }
    for (auto& entry : twins_) {
        Twin& twin = entry.second;
        const u16 mtu = ports_[twin.link.port]->mtu();
        if (!twin.tap) {
            attempt(twin, [&] { open(twin); });
        } else if (std::exchange(twin.port_mtu, mtu) != mtu) {
            attempt(twin, [&] { twin.tap->interface().set_mtu(mtu); });
        }
    }
}

}  // namespace surplus
