// A conforming receiver, one packet at a time: IP reassembly, verification and FRAG reassembly.
#pragma once

#include "protocol/frag_reassembly.hpp"
#include "protocol/ip_reassembly.hpp"
#include "protocol/verify.hpp"

namespace surplus {

enum class Verdict : u8 {
    deliver,
    drop,
    hold,       ///< A FRAG piece that completes nothing yet.
    unchecked,  ///< An IP fragment that completes nothing, or a packet that was captured in part.
};

/// The spans in it last until the receiver's next packet.
struct Reception {
    Verdict verdict = Verdict::unchecked;
    Reading reading{};
    std::optional<Flow> flow{};  ///< Known once a UDP header has been seen.
    Bytes user_data{};
    Experiments experiments{};
    PieceSummary pieces{};
};

class Receiver {
public:
    enum class Layer : u8 { ip, frag };
    using OnLoss = std::function<void(Layer, Loss)>;

    Receiver(const ReassemblyLimits& limits, std::vector<PortRange> zero_checksum_ports,
             const OnLoss& on_loss);

    /// Returns nothing for a packet that turns out not to be UDP.
    std::optional<Reception> receive(Bytes frame, const Headers& headers, Time now) noexcept;

    void expire(Time now) noexcept {
        fragments_.expire(now);
        pieces_.expire(now);
    }

private:
    Reception receive_udp(Bytes frame, const Headers& headers, Time now) noexcept;

    std::vector<PortRange> zero_checksum_ports_;
    IpReassembly<> fragments_;
    FragReassembly pieces_;
};

}  // namespace surplus
