#include <stdexcept>

#include <surplus/options.hpp>

#include "protocol/udp_options/option_writer.hpp"
#include "protocol/udp_options/verify.hpp"

namespace surplus {

std::optional<DecodedDatagram> decode_datagram(Bytes ip_packet) {
    const Headers headers = walk_ip(ip_packet);
    if (!headers.is_udp()) {
        return std::nullopt;
    }
    const Reading reading = verify(ip_packet, headers);
    if (reading.dropped()) {
        return DecodedDatagram{reading.findings};
    }
    const Datagram datagram{headers.payload(ip_packet)};
    DecodedDatagram decoded{reading.findings, datagram.user_data(), reading.options};
    for (Experiments rest{datagram, reading}; const auto experiment = rest.next();) {
        decoded.experiments.push_back(*experiment);
    }
    return decoded;
}

std::vector<u8> encode_options(size_t user_data_size, const Options& options,
                               std::span<const Experiment> experiments) {
    const OptionList list{.options = options, .experiments = experiments};
    if (user_data_size > max_length ||
        size_with_options(sizeof(UdpHeader) + user_data_size, list) > max_length) {
        throw std::length_error{"the datagram and its options exceed 65,535 bytes"};
    }
    // Of the data before the area, only the parity of its length matters.
    const size_t start = user_data_size % 2;
    std::vector<u8> area(size_with_options(start, list));
    write_surplus(area, start, list);
    area.erase(area.begin(), area.begin() + static_cast<std::ptrdiff_t>(start));
    return area;
}

}  // namespace surplus
