// The nodes, in the order in which a packet meets them. Each is in the file of its name.
#pragma once

#include "drivers/port.hpp"
#include "pipeline/node.hpp"
#include "protocol/frag_reassembly.hpp"
#include "protocol/verify.hpp"

namespace surplus::nodes {

using NodePtr = std::unique_ptr<Node>;

NodePtr rx(Context& context, const Ports& ports, size_t burst_size);
NodePtr classify(Context& context, bool stamp_min_pmtu);
NodePtr ip_reassembly(Context& context, const ReassemblyLimits& limits,
                      ZeroChecksumPorts zero_checksum_ports, FragReassembly& pieces);
NodePtr ocs(Context& context, ZeroChecksumPorts zero_checksum_ports);
NodePtr apc(Context& context);
NodePtr frag(Context& context, FragReassembly& pieces);
NodePtr verdict(Context& context, Findings to_drop);
NodePtr min_pmtu(Context& context, const Ports& ports);
NodePtr tx(Context& context, const Ports& ports);

}  // namespace surplus::nodes
