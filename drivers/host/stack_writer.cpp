#include "drivers/host/stack_writer.hpp"

#include <sys/uio.h>
#include <sys/utsname.h>

#include "drivers/host/link_tag.hpp"
#include "protocol/ip/builder.hpp"
#include "protocol/udp_options/datagram.hpp"

namespace surplus {
namespace {

constexpr size_t most_segments = 64;
constexpr size_t longest_run = 65000;

/// The kernel checks no segment of a GSO frame, so only datagrams whose checksum is ours may join.
bool may_join(Packet& packet) noexcept {
    const Headers& headers = packet.headers;
    return packet.subport.is_summed && headers.has_udp_header() && headers.shim == 0 &&
           headers.end == packet.data_len && Datagram{packet.payload()}.is_plain() &&
           size_t{headers.l4} - headers.l3 == fixed_header_size(headers.family);
}

/// Whether the kernel would make the headers of `next` from those of the run's `first`.
bool continues(Packet& first, Packet& next, size_t place) noexcept {
    const Headers& headers = first.headers;
    if (!may_join(next) || next.subport.link != first.subport.link ||
        next.headers.l4 != headers.l4 || next.data_len > first.data_len ||
        Datagram{next.payload()}.user_data().empty()) {
        return false;
    }
    const Bytes one = first.frame();
    const Bytes other = next.frame();
    const auto same = [&](size_t from, size_t to) {
        return std::memcmp(&one[from], &other[from], to - from) == 0;
    };
    const size_t l3 = headers.l3;
    if (!same(headers.source(), headers.l4 + offsetof(UdpHeader, length))) {
        return false;
    }
    if (headers.family == Family::ipv6) {
        return same(0, l3 + offsetof(Ipv6Header, payload_length)) &&
               same(l3 + offsetof(Ipv6Header, next_header), headers.source());
    }
    // The ID of a whole packet means something only where a router may cut it.
    const auto& ip = view<Ipv4Header>(one, l3);
    const bool has_next_id = view<Ipv4Header>(other, l3).id == static_cast<u16>(ip.id + place);
    return same(0, l3 + offsetof(Ipv4Header, total_length)) &&
           same(l3 + offsetof(Ipv4Header, fragment), l3 + offsetof(Ipv4Header, checksum)) &&
           (has_next_id || (ip.fragment & Ipv4Header::dont_fragment) != 0);
}

/// A tap takes them from Linux 6.2 on. But before 6.9, VXLAN and Geneve take one for a single
/// packet.
bool takes_udp_segments() noexcept {
    utsname system{};
    uname(&system);
    return strverscmp(system.release, "6.9") >= 0;
}

}  // namespace

StackWriter::StackWriter(int tap) noexcept : tap_(tap), can_join_(takes_udp_segments()) {}

size_t StackWriter::write(Packets packets) const noexcept {
    size_t refused = 0;
    for (Packets rest = packets; !rest.empty();) {
        const size_t count = can_join_ ? run_length(rest) : 1;
        refused += write_run(rest.first(count)) ? 0 : count;
        rest = rest.subspan(count);
    }
    Pool::free(packets);
    return refused;
}

size_t StackWriter::run_length(Packets packets) noexcept {
    Packet& first = *packets.front();
    const size_t most =
        may_join(first) ? std::min({packets.size(), most_segments, longest_run / first.data_len})
                        : 1;
    size_t count = 1;
    while (count < most && packets[count - 1]->data_len == first.data_len &&
           continues(first, *packets[count], count)) {
        ++count;
    }
    return count;
}

bool StackWriter::write_run(Packets run) const noexcept {
    Packet& first = *run.front();
    OffloadHeader offload{};
    std::array<iovec, most_segments + 1> parts;  // NOLINT(*-member-init)
    if (run.size() > 1) {
        Headers headers = first.headers;
        const MutableBytes frame = first.frame();
        const size_t data = headers.l4 + sizeof(UdpHeader);
        size_t end = frame.size();
        for (size_t i = 1; i < run.size(); ++i) {
            const MutableBytes segment = run[i]->frame().subspan(data);
            parts[i + 1] = {segment.data(), segment.size()};
            end += segment.size();
        }
        seal_ip(frame, headers, end);
        auto& udp = edit<UdpHeader>(frame, headers.l4);
        udp.length = static_cast<u16>(end - headers.l4);
        udp.checksum = fold(pseudo_header_sum(frame, headers, end - headers.l4));
        offload = {OffloadHeader::checksum_is_open,
                   OffloadHeader::udp_segments,
                   static_cast<u16>(data + sizeof(VlanTag)),
                   static_cast<u16>(frame.size() - data),
                   static_cast<u16>(headers.l4 + sizeof(VlanTag)),
                   offsetof(UdpHeader, checksum)};
    }
    const MutableBytes frame = put_link_tag(first);
    parts[0] = {&offload, sizeof offload};
    parts[1] = {frame.data(), frame.size()};
    return writev(tap_, parts.data(), static_cast<int>(run.size() + 1)) >= 0;
}

void StackWriter::write_to_lane(int tap, unsigned lane) noexcept {
    constexpr unsigned priority_shift = 13;
    std::array<u8, header_size + 60> frame{};
    edit<Be16>(frame, header_size + tag_offset) = ether_type::vlan;
    edit<Be16>(frame, header_size + tag_offset + sizeof(Be16)) =
        static_cast<u16>(lane << priority_shift);
    [[maybe_unused]] const auto written = ::write(tap, frame.data(), frame.size());
}

}  // namespace surplus
