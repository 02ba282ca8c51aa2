// Any frame, through everything that reads or edits headers.
#include <vector>

#include "pipeline/steering.hpp"
#include "protocol/ip/forwarding.hpp"
#include "protocol/ip/mld.hpp"
#include "protocol/ip/neighbor_discovery.hpp"
#include "protocol/ip/offload.hpp"
#include "protocol/udp_options/verify.hpp"
#include "tests/fuzz/target.hpp"

void surplus::fuzz(Bytes input) {
    std::vector<u8> frame{input.begin(), input.end()};
    const Headers headers = walk_ethernet(frame);
    if (is_arp(frame, headers) || is_neighbor_discovery(frame, headers)) {
        read_neighbor_message(frame, headers);
    }
    read_mld_query(frame, headers);
    if (auto segmenter = Segmenter::of(frame, 0, 100)) {
        while (!segmenter->done()) {
            std::vector<u8> segment(segmenter->next_size());
            segmenter->write_next(segment);
            require(walk_ethernet(segment).is_ip());
        }
    }
    if (headers.is_ip()) {
        require(headers.l3 < headers.l4 && headers.l4 <= headers.end &&
                headers.end <= frame.size());
        rss_bucket(frame, headers);
        flow_hash(frame, headers, 0);
        may_report(frame, headers);
        unskippable_option(hop_by_hop_header(Bytes{frame}, headers));
        lower_min_pmtu(hop_by_hop_header(MutableBytes{frame}, headers), 1300);
        const std::optional<MinPmtu> option =
            read_min_pmtu(hop_by_hop_header(Bytes{frame}, headers));
        require(!option || option->minimum <= 1300);
        clamp_mss(frame, headers, 1300);
    }
    if (headers.is_udp()) {
        verify(frame, headers, {});
    }
    finish_open_checksum(frame);
}
