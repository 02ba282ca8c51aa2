#include "protocol/receiver.hpp"

namespace surplus {

Receiver::Receiver(const ReassemblyLimits& limits, std::vector<PortRange> zero_checksum_ports,
                   const OnLoss& on_loss)
    : zero_checksum_ports_(std::move(zero_checksum_ports)),
      fragments_(limits, [on_loss](Loss loss, auto&) { on_loss(Layer::ip, loss); }),
      pieces_(limits, [on_loss](Loss loss) { on_loss(Layer::frag, loss); }) {}

std::optional<Reception> Receiver::receive(Bytes frame, const Headers& headers, Time now) noexcept {
    if (headers.is_udp()) {
        return receive_udp(frame, headers, now);
    }
    const bool names_udp = headers.protocol == ip_protocol::udp;
    if (is_udp_fragment(headers)) {
        const auto joined = fragments_.add(frame, headers, now);
        if (joined.headers.is_udp()) {
            Reception reception = receive_udp(joined.frame, joined.headers, now);
            reception.reading.findings |= joined.findings;
            return reception;
        }
        const Verdict verdict = joined.findings.has(dropping) ? Verdict::drop : Verdict::unchecked;
        return names_udp ? std::optional{Reception{verdict, {joined.findings}}} : std::nullopt;
    }
    return names_udp ? std::optional{Reception{Verdict::drop, {Finding::ip_malformed}}}
                     : std::nullopt;
}

Reception Receiver::receive_udp(Bytes frame, const Headers& headers, Time now) noexcept {
    Reception reception{Verdict::drop, verify(frame, headers, zero_checksum_ports_)};
    Reading& reading = reception.reading;
    Datagram datagram{headers.payload(frame)};
    if (datagram.bytes().size() >= sizeof(UdpHeader)) {
        reception.flow = flow_of(frame, headers);
    }
    if (const Reassembled* whole =
            pieces_.add(frame, headers, reading, now, FragReassembly::UserData::wanted)) {
        datagram = whole->datagram;
        reception.pieces = whole->pieces;
    } else if (reading.is_piece()) {
        reception.verdict = Verdict::hold;
        return reception;
    }
    if (!reading.dropped()) {
        reception.verdict = Verdict::deliver;
        reception.user_data = datagram.user_data();
        reception.experiments = {datagram, reading};
    }
    return reception;
}

}  // namespace surplus
