#include "control/dataplane.hpp"

#include <algorithm>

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
    // Enough for a worker's cache and bursts, and for a backlog of what others have handed it.
    const u32 for_each_worker = config.workers == 1 ? 2048 : 1024 + Exchange::ring_size / 2;
    const u32 held = config.policy.endpoints.empty() ? 0 : 2 * nodes::WaitingRoom::max_frames;
    Pool::Size size{.buffers = config.workers * (for_each_worker + held), .largest_mtu = 0};
    for (const auto& port : ports) {
        size.buffers += port->buffers_kept(config.workers);
        size.largest_mtu = std::max<size_t>(size.largest_mtu, port->largest_mtu());
    }
    size.buffers = config.buffers.value_or(size.buffers);
    return size;
}

Eal::Needs eal_needs(const Config& config, const Ports& ports) {
    Eal::Needs needs{config.workers,
                     pool_size(config, ports).memory() + Exchange::memory(config.workers) +
                         config.workers * (Graph::memory + PathTable::ring_memory())};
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
      ports_(std::move(ports)),
      exchange_(config.workers),
      control_{config.workers, pool_, config.offline()} {
    if (!config.policy.endpoints.empty()) {
        paths_.emplace(config.paths, ports_, exchange_, control_);
    }
}

void Dataplane::build_graph(Worker& worker) {
    Context& context = worker.context();
    context.policy = &config_.policy;
    ReceiverOptions receiver = config_.receiver;
    receiver.reassembly.hash_seed = random_value<u64>();

    Graph& graph = worker.graph();
    graph.add_source(nodes::rx(context, ports_, exchange_, config_.burst));
    graph.add(nodes::classify(context, config_.min_pmtu));
    if (config_.workers > 1) {
        graph.add(nodes::steer(context, exchange_));
    }
    if (config_.workers > 1 || paths_) {
        graph.add_source(nodes::handoff(context, exchange_));
    }
    graph.add(nodes::ocs(context, config_.receiver.zero_checksum_ports));
    graph.add(nodes::apc(context));
    if (paths_) {
        // A sleeping worker notices a deadline late, and the wait is a promise of "at most".
        const Duration patience =
            std::max(config_.endpoint_wait - Worker::longest_sleep, config_.endpoint_wait / 2);
        nodes::Endpoint& endpoint = endpoints_.emplace_back(
            context, ports_, paths_->table(context.worker),
            nodes::Endpoint::Options{receiver, config_.paths.timers.data_interval(), patience,
                                     config_.answers_per_second / config_.workers});
        graph.add_source(nodes::endpoint_release(context, endpoint));
        graph.add(nodes::endpoint_out(context, endpoint));
        graph.add(nodes::endpoint_in(context, endpoint));
    }
    graph.add(nodes::frag(context, receiver));
    graph.add(nodes::verdict(context));
    graph.add(nodes::min_pmtu(context, ports_));
    graph.add(nodes::tx(context, ports_, exchange_));
    graph.create(context.worker);
}

void Dataplane::start() {
    for (const auto& port : ports_) {
        port->start(pool_, config_.workers);
    }
    for (unsigned index = 0; index < config_.workers; ++index) {
        Worker& worker = workers_.emplace_back(index, pool_, clock_, config_.offline(),
                                               exchange_.doorbell(index));
        build_graph(worker);
        for (const auto& port : ports_) {
            for (const u16 queue : port->receive_queues_of(index, config_.workers)) {
                worker.wake_on(port->descriptors(queue));
            }
        }
    }
    for (Worker& worker : workers_) {
        worker.start(eal_.worker_lcores()[worker.context().worker],
                     config_.always_poll ? Idle::poll : Idle::sleep);
    }
}

/// Sees through whatever the stopped workers still hold, or had handed to each other.
void Dataplane::drain() noexcept {
    const auto walk_all = [&] {
        while (
            std::ranges::any_of(workers_, [](Worker& worker) { return worker.graph().walk(); })) {
        }
    };
    for (Worker& worker : workers_) {
        worker.context().receiving = false;
    }
    walk_all();
    for (Worker& worker : workers_) {
        worker.graph().expire(never, SIZE_MAX);
    }
    walk_all();
}

std::exception_ptr Dataplane::stop() {
    for (Worker& worker : workers_) {
        worker.stop();
    }
    drain();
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

Time Dataplane::serve() {
    control_.now = clock_.now();
    return paths_ ? paths_->serve() : never;
}

void Dataplane::add_counters(Counters& total) const {
    total.add(control_.counters);
    for (const Worker& worker : workers_) {
        total.add(worker.context().counters);
    }
}

bool Dataplane::finished() const {
    return std::ranges::all_of(ports_, &Port::exhausted) ||
           std::ranges::any_of(ports_, &Port::failed);
}

}  // namespace surplus
