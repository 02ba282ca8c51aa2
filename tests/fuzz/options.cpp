// Any option list under right checksums. What is accepted must read the same once written again.
#include "protocol/ip/builder.hpp"
#include "protocol/reassembly/receiver.hpp"
#include "protocol/udp_options/option_writer.hpp"
#include "protocol/udp_options/verify.hpp"
#include "tests/fuzz/target.hpp"

namespace surplus {
namespace {

template <class Write>
Reading read_back(size_t data_size, size_t options_size, Write write) {
    const size_t udp_length = sizeof(UdpHeader) + data_size;
    std::vector<u8> frame(sizeof(Ipv4Header) + size_with_options(udp_length, {}) + options_size);
    const Headers headers = write_ip_header(frame, 0, {});
    const MutableBytes udp = headers.payload(MutableBytes{frame});
    write(udp, udp_length);
    write_ocs(udp, udp_length);
    seal_udp(frame, headers, udp_length);

    const Reading reading = verify(frame, headers, {});
    require(reading.findings.has(Finding::ocs_ok));
    if (!reading.findings.has(dropping | Finding::frag)) {
        for (Experiments rest{Datagram{udp}, reading}; const auto experiment = rest.next();) {
            require(experiment->contents.size() < options_size);
        }
    }
    return reading;
}

}  // namespace

void fuzz(Bytes input) {
    if (input.empty()) {
        return;
    }
    const Bytes list = input.subspan(1);
    const Reading first = read_back(input[0], list.size(), [&](MutableBytes udp, size_t length) {
        put(write_options(udp, length, {}), list);
    });
    if (first.findings.has(dropping | discarding)) {
        return;
    }
    const OptionList accepted{.options = first.options};
    const Reading second =
        read_back(input[0], accepted.size(),
                  [&](MutableBytes udp, size_t length) { write_options(udp, length, accepted); });
    require(second.options == first.options);
}

}  // namespace surplus
