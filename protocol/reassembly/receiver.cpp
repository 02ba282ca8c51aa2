#include "protocol/reassembly/receiver.hpp"

#include "protocol/udp_options/verify.hpp"

namespace surplus {

Receiver::Receiver(const ReceiverOptions& options, const OnLoss& on_loss)
    : zero_checksum_ports_(options.zero_checksum_ports),
      fragments_(options.reassembly, [on_loss](Loss loss, auto&) { on_loss(Layer::ip, loss); }),
      pieces_(options.reassembly, [on_loss](Loss loss) { on_loss(Layer::frag, loss); }) {}

std::optional<Reception> Receiver::receive(Bytes frame, const Headers& headers,
                                           TimePoint now) noexcept {
    if (headers.is_udp()) {
        return receive_udp(frame, headers, now);
    }
    if (is_udp_fragment(headers)) {
        const auto joined = fragments_.add(frame, headers, now);
        Reception reception;
        if (joined.headers.is_udp()) {
            reception = receive_udp(joined.frame, joined.headers, now);
        } else if (joined.findings.has(dropping)) {
            reception.verdict = Verdict::drop;
        }
        reception.reading.findings |= joined.findings;
        return reception;
    }
    if (is_broken_udp(headers)) {
        return Reception{Verdict::drop, {Finding::ip_malformed}};
    }
    return std::nullopt;
}

Reception Receiver::receive_udp(Bytes frame, const Headers& headers, TimePoint now) noexcept {
    Reception reception{Verdict::drop, verify(frame, headers, zero_checksum_ports_)};
    Reading& reading = reception.reading;
    Datagram datagram{headers.payload(frame)};
    if (headers.has_udp_header()) {
        reception.flow = flow_of(frame, headers);
    }
    if (const Reassembled* whole = reading.findings.has(Finding::frag)
                                       ? pieces_.add(frame, headers, reading, now, {})
                                       : nullptr) {
        datagram = Datagram{whole->bytes};
        reception.pieces = *whole->pieces;
    } else if (reading.is_piece()) {
        reception.verdict = Verdict::hold;
        return reception;
    }
    if (!reading.dropped()) {
        reception.verdict = Verdict::deliver;
        reception.user_data = datagram.user_data();
        reception.experiments = {datagram, reading};
        reception.all_options = {datagram, reading};
    }
    return reception;
}

}  // namespace surplus
