#include "protocol/ip/ip_fragmenter.hpp"

#include "protocol/ip/builder.hpp"

namespace surplus {

void IpFragmenter::write(size_t index, MutableBytes frame) const noexcept {
    put(frame, prefix_);
    put(frame.subspan(data_at_), chunk(index));
    const size_t offset = index * room_;
    const bool more = index + 1 < count();
    Headers headers = headers_;
    if (headers.family == Family::ipv6) {
        edit<Ipv6FragmentHeader>(frame, headers.l4) = {
            headers.protocol, 0, static_cast<u16>(offset | more), id_.value_or(0)};
        frame[headers.protocol_field] = ip_protocol::fragment;
    } else {
        auto& ip = edit<Ipv4Header>(frame, headers.l3);
        ip.id = static_cast<u16>(id_.value_or(ip.id));
        ip.fragment = static_cast<u16>(((ip.fragment & ~Ipv4Header::dont_fragment) + offset / 8) |
                                       (more ? Ipv4Header::more_fragments : 0));
        each_ipv4_option(frame, headers.l3, [&](size_t at, size_t size) {
            if (index != 0 && (frame[at] & ipv4_option::copied_flag) == 0) {
                std::memset(&frame[at], ipv4_option::no_operation, size);
            }
        });
    }
    seal_ip(frame, headers, frame.size());
}

}  // namespace surplus
