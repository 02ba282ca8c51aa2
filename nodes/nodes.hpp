// The nodes, in the order in which a packet meets them. Each is in the file of its name.
#pragma once

#include "drivers/port.hpp"
#include "pipeline/exchange.hpp"
#include "protocol/receiver.hpp"
#include "protocol/verify.hpp"

namespace surplus::nodes {

class Answerer;
struct Endpoint;
class Router;

using NodePtr = std::unique_ptr<Node>;

NodePtr rx(Context& context, const Ports& ports, const Exchange& exchange, size_t burst_size);
NodePtr classify(Context& context, Need for_all);
NodePtr steer(Context& context, Exchange& exchange);
NodePtr handoff(Context& context, Exchange& exchange);
NodePtr route(Context& context, Router& router);
NodePtr ocs(Context& context, ZeroChecksumPorts zero_checksum_ports);
NodePtr apc(Context& context);
NodePtr endpoint_release(Context& context, Endpoint& endpoint);
NodePtr endpoint_withdraw(Context& context, Endpoint& endpoint);
NodePtr endpoint_mss(Context& context, Endpoint& endpoint);
NodePtr endpoint_out(Context& context, Endpoint& endpoint);
NodePtr endpoint_in(Context& context, Endpoint& endpoint, Answerer& answerer, Receiver& transit);
NodePtr frag(Context& context, Receiver& receiver);
NodePtr verdict(Context& context);
NodePtr local(Context& context, Router& router, Answerer& answerer);
NodePtr route_own(Context& context, Router& router);
NodePtr mss_clamp(Context& context, Router& router);
NodePtr oversize(Context& context, Router& router);
NodePtr icmp_error(Context& context, Router& router, u64 per_second);
NodePtr next_hop(Context& context, Router& router);
NodePtr min_pmtu(Context& context, const Ports& ports);
NodePtr tx(Context& context, const Ports& ports, Exchange& exchange);

}  // namespace surplus::nodes
