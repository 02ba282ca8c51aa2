// Any ICMP message, under a right checksum.
#include <vector>

#include "pipeline/steering.hpp"
#include "protocol/ip/quic.hpp"
#include "protocol/udp_options/probing.hpp"
#include "tests/fuzz/target.hpp"

void surplus::fuzz(Bytes input) {
    for (const Family family : {Family::ipv4, Family::ipv6}) {
        std::vector<u8> frame(fixed_header_size(family) + input.size());
        const Headers headers = write_ip_header(
            frame, 0, {.flow = {.family = family}, .protocol = icmp_protocol(family)});
        put(headers.payload(MutableBytes{frame}), input);
        if (is_icmp(headers)) {
            seal_icmp(frame, headers);
        }
        rss_bucket(frame, headers);
        const std::optional<Quote> quote = read_quote(frame, headers);
        require(!quote || (quote->flow.family == family && (!quote->token || quote->has_no_data)));
        if (Headers shorter = headers; quote && quote->of == Quote::Of::first_piece) {
            quote_datagram_instead(frame, shorter);
            require(shorter.end <= headers.end && icmp_checksum_ok(frame, shorter));
        }
        is_quic_initial(input);
    }
}
