// The nodes that verify UDP options and stamp MinPMTU. Each is in the file of its name.
#pragma once

#include "nodes/options/options.hpp"
#include "protocol/udp_options/verify.hpp"

namespace surplus::nodes {

NodePtr verify(Context& context, ZeroChecksumPorts zero_checksum_ports);
NodePtr frag(Context& context, Receiver& receiver);
NodePtr verdict(Context& context, const TransitPolicy& policy);
NodePtr min_pmtu(Context& context, const Ports& ports, const TransitPolicy& policy);

}  // namespace surplus::nodes
