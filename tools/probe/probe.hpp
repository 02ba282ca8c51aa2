// `surplus probe`: measures the MTU of the path to a host.
#pragma once

#include <sys/socket.h>

#include "tools/probe/method.hpp"

namespace surplus {

/// A choice of `--via`.
struct Via {
    std::string_view name;
    MakeProbeMethod* method;
    MakeProbeMethod* fallback = nullptr;  ///< For when nothing answers the first.
};

inline constexpr std::array vias = std::to_array<Via>({
    {"options", probe_by_options},
    {"quic", probe_by_quic_version, probe_by_quic_initial},
    {"quic-initial", probe_by_quic_initial},
    {"sctp", probe_by_sctp_over_udp},
    {"sctp-native", probe_by_sctp},
    {"icmp", probe_by_icmp},
});

struct ProbePlan {
    std::string host;
    u16 port = 0;
    int domain = AF_UNSPEC;
    const Via* via = &vias.front();
    bool json = false;
};

/// Prints each probe as it goes, and then the result.
void probe_path(const ProbePlan& plan);

}  // namespace surplus
