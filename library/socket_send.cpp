#include "library/socket_impl.hpp"
#include "protocol/udp_options/splitter.hpp"

namespace surplus {
namespace {

/// RFC 9268 §5 and §6.2
bool is_allowed(const MinPmtu& option) noexcept {
    const auto is_size = [](u16 size) { return size == 0 || size >= ipv6_minimum_mtu; };
    return is_size(option.minimum) && is_size(option.returned);
}

std::optional<MinPmtu> within(std::optional<MinPmtu> option, u16 link_mtu) noexcept {
    if (option && (option->minimum == 0 || option->minimum > link_mtu)) {
        option->minimum = link_mtu;
    }
    return option;
}

/// RFC 9868 §10
bool are_distinct(std::span<const Experiment> experiments) {
    return std::ranges::all_of(experiments, [&](const Experiment& each) {
        return std::ranges::count(experiments, each.id, &Experiment::id) == 1;
    });
}

}  // namespace

/// RFC 9868 §11.7
bool Socket::Impl::has_received(const Peer& from, std::optional<u32> token) const {
    return !token || std::ranges::find(requests_.rbegin(), requests_.rend(),
                                       std::pair{*token, from}) != requests_.rend();
}

bool Socket::Impl::are_allowed(const Peer& to, const SendOptions& options) const {
    for (const Options& each : {options.options, options.per_fragment}) {
        // RFC 9868 §11.8: a time is never zero.
        if ((each.time && each.time->value == 0) || !has_received(to, each.res)) {
            return false;
        }
    }
    return (!options.min_pmtu ||
            (to.address.family == Family::ipv6 && is_allowed(*options.min_pmtu))) &&
           are_distinct(options.experiments) && std::has_single_bit(options.alignment) &&
           options.alignment <= 8;
}

std::error_code Socket::Impl::send(const Peer& to, Bytes data, const SendOptions& options) try {
    const size_t path_size = path(to).max_packet_size;
    const PeerState& known = peer_state(to);
    if (!are_allowed(to, options)) {
        return std::make_error_code(std::errc::invalid_argument);
    }
    const IpFields ip_fields{.flow = flow_to(to, known),
                             .min_pmtu = within(options.min_pmtu, known.route.link_mtu)};
    Options own = options.options;
    if (options.apc) {
        own.apc = crc32c(data);
    }
    if (options.time) {
        own.time = {timestamp(), known.time_to_echo};
    }
    const OptionList list{
        .options = own, .experiments = options.experiments, .alignment = options.alignment};

    const size_t length = sizeof(UdpHeader) + data.size();
    const size_t least =
        std::max(options.min_length, ip_fields.header_size()) - ip_fields.header_size();
    const size_t size = list.size() != 0 || least > length
                            ? std::max(size_with_options(length, list), least)
                            : length;
    if (size > max_length) {
        return std::make_error_code(std::errc::message_size);
    }
    std::vector<u8> udp(size);
    edit<UdpHeader>(udp).length = static_cast<u16>(length);
    put(MutableBytes{udp}.subspan(sizeof(UdpHeader)), data);
    if (size != length) {
        write_surplus(udp, length, list);
    }

    using enum SendOptions::Fragment;
    const size_t limit = options.max_fragment_size != 0 ? options.max_fragment_size : path_size;
    // RFC 9868 §12: UNSAFE options travel only inside FRAG.
    const bool unsafe = std::ranges::any_of(
        options.experiments, [](const Experiment& each) { return each.kind != Kind::exp; });
    if (unsafe && options.fragment == forbidden) {
        return std::make_error_code(std::errc::invalid_argument);
    }
    if (options.fragment == forbidden ||
        (options.fragment == if_needed && !unsafe && ip_fields.header_size() + size <= limit)) {
        return ip_fields.header_size() + size > known.route.link_mtu
                   ? std::make_error_code(std::errc::message_size)
                   : send_packet(to, ip_fields, udp, length);
    }
    return send_pieces(to, ip_fields, Datagram{udp}, options,
                       std::min<size_t>(limit, known.route.link_mtu), known.mrds);
} catch (const std::system_error& error) {
    return error.code();
}

std::error_code Socket::Impl::send_pieces(const Peer& to, const IpFields& ip_fields,
                                          Datagram datagram, const SendOptions& options,
                                          size_t limit, Mrds mrds) {
    if (limit < ip_fields.header_size() + Splitter::smallest_piece(options.per_fragment)) {
        return std::make_error_code(std::errc::invalid_argument);
    }
    const Splitter splitter{datagram, next_id_++, limit - ip_fields.header_size(),
                            options.per_fragment};
    if (!splitter.fits(mrds)) {
        return std::make_error_code(std::errc::message_size);
    }
    for (size_t index = 0; index < splitter.count(); ++index) {
        std::vector<u8> piece(splitter.size(index));
        splitter.write(index, piece);
        if (const std::error_code error = send_packet(to, ip_fields, piece, sizeof(UdpHeader))) {
            return error;
        }
    }
    return {};
}

std::error_code Socket::Impl::send_packet(const Peer& to, const IpFields& ip_fields, Bytes udp,
                                          size_t udp_length) {
    std::vector<u8> packet(ip_fields.header_size() + udp.size());
    write_udp_packet(packet, 0, ip_fields, udp, udp_length);
    return udp_.send(packet, to);
}

/// One that cannot be sent is as good as lost.
void Socket::Impl::send_probe_packet(const Peer& to, const ProbePacket& probe_packet) {
    std::vector<u8> packet(probe_packet.size());
    probe_packet.write(packet, 0);
    std::ignore = udp_.send(packet, to);
}

}  // namespace surplus
