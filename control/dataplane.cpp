#include "control/dataplane.hpp"

#include <algorithm>

#include "drivers/ethdev_port.hpp"
#include "nodes/nodes.hpp"
#include "os/random.hpp"

namespace surplus {
namespace {

Ports open_ports(const Config& config) {
    Ports ports;
    for (const PortSpec& spec : config.ports) {
        ports.push_back(spec.open());
    }
    return ports;
}

Pool::Size pool_size(const Config& config, const Ports& ports) {
    constexpr u32 in_flight = 2048;
    Pool::Size size{.buffers = in_flight, .largest_mtu = 0};
    for (size_t port = 0; port < ports.size(); ++port) {
        const bool has_queues = config.ports[port].kind == PortSpec::Kind::ethdev;
        size.buffers += has_queues ? 2 * EthdevPort::descriptors : 0;
        size.largest_mtu = std::max<size_t>(size.largest_mtu, ports[port]->mtu());
    }
    size.buffers = config.buffers.value_or(size.buffers);
    return size;
}

Eal::Needs eal_needs(const Config& config, const Ports& ports) {
    Eal::Needs needs{.memory = pool_size(config, ports).memory()};
    for (const PortSpec& spec : config.ports) {
        if (spec.is_pci()) {
            needs.pci_devices.push_back(spec.device);
        }
    }
    return needs;
}

}  // namespace

Dataplane::Dataplane(const Config& config) : Dataplane(config, open_ports(config)) {}

Dataplane::Dataplane(const Config& config, Ports ports)
    : config_(config),
      eal_(eal_needs(config, ports), config.eal_arguments),
      pool_(pool_size(config, ports)),
      ports_(std::move(ports)) {
    build_graph(workers_.emplace_back(0, pool_, clock_, config.offline()));
}

void Dataplane::build_graph(Worker& worker) {
    Context& context = worker.context();
    ReassemblyLimits limits = config_.reassembly;
    limits.hash_seed = random_value<u64>();
    FragReassembly& pieces = pieces_.emplace_back(
        limits, [&context](Loss loss) { context.counters.add(frag_loss_counter(loss)); });

    Graph& graph = worker.graph();
    graph.add_source(nodes::rx(context, ports_, config_.burst));
    graph.add(nodes::classify(context, config_.min_pmtu));
    graph.add(nodes::ip_reassembly(context, limits, config_.zero_checksum_ports, pieces));
    graph.add(nodes::ocs(context, config_.zero_checksum_ports));
    graph.add(nodes::apc(context));
    graph.add(nodes::frag(context, pieces));
    graph.add(nodes::verdict(context, config_.drop));
    graph.add(nodes::min_pmtu(context, ports_));
    graph.add(nodes::tx(context, ports_));
    graph.create(context.worker);
}

void Dataplane::start() {
    for (const auto& port : ports_) {
        port->start(pool_, static_cast<unsigned>(workers_.size()));
    }
    for (Worker& worker : workers_) {
        worker.start(eal_.worker_lcores()[worker.context().worker]);
    }
}

std::exception_ptr Dataplane::stop() {
    for (Worker& worker : workers_) {
        worker.stop();
    }
    std::exception_ptr failure;
    for (const auto& port : ports_) {
        try {
            port->stop();
        } catch (const std::exception&) {
            failure = failure ? failure : std::current_exception();
        }
    }
    return failure;
}

bool Dataplane::finished() const {
    return std::ranges::all_of(ports_, &Port::exhausted) ||
           std::ranges::any_of(ports_, &Port::failed);
}

}  // namespace surplus
