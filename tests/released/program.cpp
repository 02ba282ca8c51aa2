// Written for release 0.1.0: it uses each header that that installed, and prints those that work.
#include <iostream>

#include <surplus/library/raw_socket.hpp>
#include <surplus/library/way.hpp>
#include <surplus/os/handle.hpp>
#include <surplus/protocol/address.hpp>
#include <surplus/protocol/bounded_table.hpp>
#include <surplus/protocol/builder.hpp>
#include <surplus/protocol/bytes.hpp>
#include <surplus/protocol/checksum.hpp>
#include <surplus/protocol/datagram.hpp>
#include <surplus/protocol/dplpmtud/black_hole_detector.hpp>
#include <surplus/protocol/dplpmtud/machine.hpp>
#include <surplus/protocol/dplpmtud/search.hpp>
#include <surplus/protocol/findings.hpp>
#include <surplus/protocol/formats.hpp>
#include <surplus/protocol/forwarding.hpp>
#include <surplus/protocol/frag_reassembly.hpp>
#include <surplus/protocol/hash.hpp>
#include <surplus/protocol/headers.hpp>
#include <surplus/protocol/icmp.hpp>
#include <surplus/protocol/index_list.hpp>
#include <surplus/protocol/ip_fragmenter.hpp>
#include <surplus/protocol/ip_reassembly.hpp>
#include <surplus/protocol/kernels.hpp>
#include <surplus/protocol/min_pmtu.hpp>
#include <surplus/protocol/neighbor_discovery.hpp>
#include <surplus/protocol/offload.hpp>
#include <surplus/protocol/ones_complement.hpp>
#include <surplus/protocol/option_list_reader.hpp>
#include <surplus/protocol/option_reader.hpp>
#include <surplus/protocol/option_writer.hpp>
#include <surplus/protocol/options.hpp>
#include <surplus/protocol/piece_store.hpp>
#include <surplus/protocol/prefix.hpp>
#include <surplus/protocol/probing.hpp>
#include <surplus/protocol/rate_limit.hpp>
#include <surplus/protocol/reading.hpp>
#include <surplus/protocol/reassembly_table.hpp>
#include <surplus/protocol/receiver.hpp>
#include <surplus/protocol/splitter.hpp>
#include <surplus/protocol/tcp.hpp>
#include <surplus/protocol/time.hpp>
#include <surplus/protocol/traffic_class.hpp>
#include <surplus/protocol/verify.hpp>
#include <surplus/protocol/zeroed_array.hpp>
#include <surplus/socket.hpp>

using namespace surplus;
using namespace std::chrono_literals;

namespace {

void report(const char* header, bool works) {
    std::cout << header << (works ? "" : " fails") << '\n';
}

u16 first_probe_size() {
    const dplpmtud::Settings settings;
    dplpmtud::Machine machine{settings, Family::ipv4, 1500};
    machine.start(0s);
    return machine.poll(machine.deadline(), 7)->size;
}

}  // namespace

int main() {
    const Address loopback = *Address::parse("127.0.0.1");
    const Flow flow{Address::parse("192.0.2.1")->octets, Address::parse("192.0.2.2")->octets, 1000,
                    2000};
    const std::vector<u8> digits{'1', '2', '3', '4', '5', '6', '7', '8', '9'};
    const Options options{.apc = crc32c(digits)};
    const ReassemblyLimits limits{.memory = 1 << 20};

    std::vector<u8> udp(size_with_options(17, {.options = options}));
    put(MutableBytes{udp}.subspan(8), digits);
    write_surplus(udp, 17, {.options = options});
    std::vector<u8> packet(20 + udp.size());
    write_udp_packet(packet, 0, Envelope{flow}, udp, 17);
    const Headers headers = walk_ip(packet);
    const Datagram datagram{headers.payload(Bytes{packet})};

    report("os/handle.hpp", Fd{}.get() == -1);
    report("library/raw_socket.hpp", PortReservation{{loopback}}.port() != 0);
    report("library/way.hpp", [&] {
        const Way way = way_to({loopback, 9}, {});
        return way.source == loopback;
    }());
    report("socket.hpp", [] {
        Socket socket;
        return socket.port() != 0 && socket.drops().invalid == 0;
    }());
    report("protocol/address.hpp", to_string(flow) == "192.0.2.1:1000 > 192.0.2.2:2000");
    report("protocol/bounded_table.hpp", BoundedTable<u64, int>{4}.insert(7, 7) == 1);
    report("protocol/builder.hpp", Envelope{flow}.header_size() == 20);
    report("protocol/bytes.hpp", Be16{7} == 7 && network_order(network_order(u16{7})) == 7);
    report("protocol/checksum.hpp", crc32c(digits) == 0xe3069283);
    report("protocol/datagram.hpp", datagram.user_data().size() == digits.size());
    report("protocol/dplpmtud/black_hole_detector.hpp", !dplpmtud::BlackHoleDetector{}.checking());
    report("protocol/dplpmtud/machine.hpp",
           first_probe_size() == dplpmtud::base_plpmtu(Family::ipv4));
    report("protocol/dplpmtud/search.hpp", !dplpmtud::Search{}.at_boundary());
    report("protocol/findings.hpp", info(Finding::apc_bad).effect == Effect::report);
    report("protocol/formats.hpp", view<UdpHeader>(packet, headers.l4).source_port == 1000);
    report("protocol/forwarding.hpp", [&] {
        auto hopped = packet;
        count_hop(hopped, headers);
        return hopped[hop_limit_offset(headers)] == 63;
    }());
    report("protocol/frag_reassembly.hpp", FragReassembly{limits, [](Loss) {}}.size() == 0);
    report("protocol/hash.hpp", Hasher{1}(flow) != Hasher{2}(flow));
    report("protocol/headers.hpp", flow_of(packet, headers) == flow);
    report("protocol/icmp.hpp", too_big_mtu(Family::ipv6, too_big(Family::ipv6, 1300)) == 1300);
    report("protocol/index_list.hpp", IndexList{}.oldest == Index{0});
    report("protocol/ip_fragmenter.hpp",
           IpFragmenter{packet, headers, datagram.bytes(), 36, {}}.count() == 2);
    report("protocol/ip_reassembly.hpp", !is_udp_fragment(headers));
    report("protocol/kernels.hpp",
           available_kernels().front().sum(digits) == kernels().sum(digits));
    report("protocol/min_pmtu.hpp", MinPmtuOption{MinPmtu{1500}}.value().minimum == 1500);
    report("protocol/neighbor_discovery.hpp", is_link_local(link_local_address(Mac{2})));
    report("protocol/offload.hpp", !finish_checksum(packet, 999, 6));
    report("protocol/ones_complement.hpp", fold(0x1ffff) == 1);
    report("protocol/option_list_reader.hpp",
           detail::tlv_at(datagram.checksummed_area().subspan(ocs_size)).size == apc_size);
    report("protocol/option_reader.hpp", !Experiments{datagram, verify(packet, headers)}.next());
    report("protocol/option_writer.hpp", size_with_apc(17) == datagram.bytes().size());
    report("protocol/options.hpp", Kinds::of(options).includes({Kind::apc}));
    report("protocol/piece_store.hpp", PieceStore{4}.fit({}, {0, digits, true}) == Fit::completes);
    report("protocol/prefix.hpp", Prefix::parse("192.0.2.0/24")->contains(flow.source_address()));
    report("protocol/probing.hpp", Signal::probe({flow}, {1200, 7}, 1500).size() == 1200);
    report("protocol/rate_limit.hpp", TokenBucket{}.take(Rate::per_second(1, 1), 1s));
    report("protocol/reading.hpp", Reading{Finding::udp_length_bad}.dropped());
    report("protocol/reassembly_table.hpp",
           ReassemblyTable<int>{limits, [](Loss, int&) {}}.size() == 0);
    report("protocol/receiver.hpp",
           Receiver{{limits}, [](Layer, Loss) {}}.receive(packet, headers, 0s)->verdict ==
               Verdict::deliver);
    report("protocol/splitter.hpp", Splitter{datagram, 1, 32}.count() == 2);
    report("protocol/tcp.hpp", tcp_header_of(Bytes{packet}, headers).empty());
    report("protocol/time.hpp", Time{1s} + Time{1s} < never && std::is_same_v<Time, Duration>);
    report("protocol/traffic_class.hpp", !is_congested(packet, headers));
    report("protocol/verify.hpp",
           verify(packet, headers).findings == (Finding::ocs_ok | Finding::apc_ok));
    report("protocol/zeroed_array.hpp", ZeroedArray<u32>{8}[7] == 0);
}
