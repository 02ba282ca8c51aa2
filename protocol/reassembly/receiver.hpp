// A conforming receiver, one packet at a time: IP reassembly, verification and FRAG reassembly.
#pragma once

#include "protocol/reassembly/frag_reassembly.hpp"
#include "protocol/reassembly/ip_reassembly.hpp"
#include "protocol/udp_options/option_reader.hpp"

namespace surplus {

enum class Verdict : u8 {
    deliver,
    drop,
    hold,       ///< A FRAG piece that completes nothing yet.
    unchecked,  ///< An IP fragment that completes nothing, or a packet that was captured in part.
};

/// Whether a packet says that it is UDP, in IP headers that do not hold together.
inline bool is_broken_udp(const Headers& headers) noexcept {
    return !headers.is_ip() && headers.protocol == ip_protocol::udp;
}

/// The spans in it last until the receiver's next packet.
struct Reception {
    Verdict verdict = Verdict::unchecked;
    Reading reading{};
    std::optional<Flow> flow{};  ///< Known once a UDP header has been seen.
    Bytes user_data{};
    Experiments experiments{};
    PieceSummary pieces{};
    RawOptions all_options{};
};

struct ReceiverOptions {
    ReassemblyLimits reassembly{};
    std::vector<PortRange> zero_checksum_ports{};
};

class Receiver {
public:
    using OnLoss = std::function<void(Layer, Loss)>;

    Receiver(const ReceiverOptions& options, const OnLoss& on_loss);

    /// Returns nothing for a packet that is not UDP.
    std::optional<Reception> receive(Bytes frame, const Headers& headers, TimePoint now) noexcept;

    /// For a caller that verifies whole packets itself, a burst at a time.
    IpReassembly<>& fragments() noexcept { return fragments_; }
    FragReassembly& pieces() noexcept { return pieces_; }

    void expire(TimePoint now, size_t limit = SIZE_MAX) noexcept {
        fragments_.expire(now, limit);
        pieces_.expire(now, limit);
    }

private:
    Reception receive_udp(Bytes frame, const Headers& headers, TimePoint now) noexcept;

    std::vector<PortRange> zero_checksum_ports_;
    IpReassembly<> fragments_;
    FragReassembly pieces_;
};

}  // namespace surplus
