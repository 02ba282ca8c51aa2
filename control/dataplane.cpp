#include "control/dataplane.hpp"

#include <algorithm>
#include <thread>

#include "nodes/nodes.hpp"
#include "os/log.hpp"
#include "os/random.hpp"

namespace surplus {
namespace {

Pool::Size pool_size(const Config& config, const Ports& ports) {
    // Enough for a worker's cache and bursts, and for a backlog of what others have handed it.
    const u32 for_each_worker = config.workers == 1 ? 2048 : 1024 + Exchange::ring_size / 2;
    const u32 held = config.may_be_endpoint()
                         ? config.endpoint_buffers + nodes::Endpoint::max_fragments_held
                         : 0;
    Pool::Size size{.buffers = config.workers * (for_each_worker + held), .frame_room = 0};
    for (const auto& port : ports) {
        size.buffers += port->buffers_kept(config.workers);
        size.shared |= port->shares_buffers();
        size.frame_room = std::max(size.frame_room, port->buffer_size());
        size.numa_node = size.numa_node >= 0 ? size.numa_node : port->placement().numa_node;
    }
    const auto suits = [&](const auto& port) {
        return port->can_use_buffers_of(size.data_room() - RTE_PKTMBUF_HEADROOM);
    };
    while (size.data_room() < UINT16_MAX && !std::ranges::all_of(ports, suits)) {
        size.frame_room = (size.frame_room / 1024 + 1) * 1024;
    }
    size.buffers += config.mode == Mode::router ? 2 * NeighborCache::max_waiting : 0;
    size.buffers = config.buffers.value_or(size.buffers);
    return size;
}

Eal::Needs eal_needs(const Config& config, const Ports& ports) {
    Eal::Needs needs{config.workers,
                     pool_size(config, ports).memory() + config.workers * Graph::memory};
    if (config.mode == Mode::router) {
        needs.memory += RoutingTable::memory(config.router) + NeighborTable::memory;
        needs.room_to_grow = size_t{1} << 30;
    }
    needs.hugepages = std::ranges::any_of(
        ports, [](const auto& port) { return port->placement().needs_hugepages; });
    for (const PortSpec& spec : config.ports) {
        if (spec.is_pci()) {
            needs.pci_devices.push_back(spec.device);
        }
    }
    // A card has all of DPDK's memory locked, used or not.
    needs.room_to_grow = needs.pci_devices.empty() ? needs.room_to_grow : needs.room_to_grow / 16;
    return needs;
}

}  // namespace

Dataplane::Dataplane(const Config& config, Ports ports)
    : config_(config),
      eal_(eal_needs(config, ports), config.eal_arguments),
      pool_(pool_size(config, ports)),
      ports_(std::move(ports)),
      exchange_(config.workers),
      rcu_(config.workers),
      policy_(&config.policy),
      control_{config.workers, pool_, policy_,
               config.mode == Mode::router ? Need::route_own : Need::nothing, config.offline()} {
    if (config.may_be_endpoint()) {
        paths_.emplace(config.paths, ports_, exchange_, control_,
                       random_value<PathManager::Secrets>(),
                       [](const std::string& line) { log("{}", line); });
    }
}

void Dataplane::build_graph(Worker& worker) {
    Context& context = worker.context();
    ReceiverOptions receiver = config_.receiver;
    receiver.reassembly.hash_seed = random_value<u64>();
    Receiver& transit = receivers_.emplace_back(receiver, context.counters.on_loss());
    nodes::Answerer& answerer =
        answerers_.emplace_back(context, ports_, config_.answers_per_second / config_.workers);
    nodes::Router* router =
        router_ ? &routers_.emplace_back(context, router_->table(), ports_, exchange_) : nullptr;

    Graph& graph = worker.graph();
    graph.add_source(nodes::rx(context, ports_, exchange_, config_.burst));
    graph.add(nodes::classify(context, router != nullptr ? Need::route : Need::nothing));
    if (config_.workers > 1) {
        graph.add(nodes::steer(context, exchange_));
    }
    if (config_.workers > 1 || paths_ || router_) {
        graph.add_source(nodes::handoff(context, exchange_));
    }
    if (router != nullptr) {
        graph.add(nodes::route(context, *router));
    }
    graph.add(nodes::ocs(context, config_.receiver.zero_checksum_ports));
    graph.add(nodes::apc(context));
    if (paths_) {
        // A sleeping worker notices a deadline late, and the wait is a promise of "at most".
        const Duration timeout =
            std::max(config_.endpoint_wait - Worker::longest_sleep, config_.endpoint_wait / 2);
        nodes::Endpoint& endpoint = endpoints_.emplace_back(
            context, ports_, paths_->table(context.worker),
            nodes::Endpoint::Options{receiver, config_.paths.timers, timeout,
                                     config_.endpoint_buffers, config_.paths.capacity,
                                     router != nullptr});
        graph.add_source(nodes::endpoint_release(context, endpoint));
        graph.add_source(nodes::endpoint_withdraw(context, endpoint));
        if (config_.clamps_mss) {
            graph.add(nodes::endpoint_mss(context, endpoint));
        }
        graph.add(nodes::endpoint_out(context, endpoint));
        graph.add(nodes::endpoint_in(context, endpoint, answerer, transit));
    }
    graph.add(nodes::frag(context, transit));
    graph.add(nodes::verdict(context));
    if (router != nullptr) {
        graph.add(nodes::local(context, *router, answerer));
        graph.add(nodes::route_own(context, *router));
        if (config_.clamps_mss) {
            graph.add(nodes::mss_clamp(context, *router));
        }
        graph.add(nodes::oversize(context, *router));
        graph.add(
            nodes::icmp_error(context, *router, config_.router.icmp_per_second / config_.workers));
        graph.add(nodes::next_hop(context, *router));
    }
    graph.add(nodes::min_pmtu(context, ports_));
    graph.add(nodes::tx(context, ports_, exchange_));
    graph.create(context.worker);
}

void Dataplane::start() {
    for (const auto& port : ports_) {
        port->start(pool_, config_.workers);
        if (const int node = port->placement().numa_node;
            node >= 0 && has_hugepages() && node != pool_.get()->socket_id) {
            log("port {}: its card is on NUMA node {}, and the buffers on {}, which is slower",
                port->name(), node, pool_.get()->socket_id);
        }
    }
    if (config_.mode == Mode::router) {
        router_.emplace(config_.router, ports_, exchange_, rcu_, control_);
    }
    for (unsigned index = 0; index < config_.workers; ++index) {
        Worker& worker =
            workers_.emplace_back(index, control_, clock_, rcu_, exchange_.doorbell(index));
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
void Dataplane::drain() {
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
    // What the control core gives up may draw an ICMP error, whose own next hop may be unresolved.
    for (int round = 0; router_ && round < 3; ++round) {
        router_->neighbors().finish();
        walk_all();
    }
}

void Dataplane::reconfigure(const Config& config) {
    auto policy = std::make_unique<Policy>(config.policy);
    policy->take_hits_from(control_.policy());
    if (router_) {
        router_->configure(config.router);
    }
    policy_.store(policy.get(), std::memory_order_release);
    rcu_.synchronize();
    reloaded_policy_ = std::move(policy);
}

size_t Dataplane::probe_now(const std::optional<Prefix>& remote) {
    if (policy().endpoints.empty()) {
        throw UsageError{"this instance has no endpoint rules"};
    }
    control_.now = clock_.now();
    return paths_->probe_now(remote);
}

void Dataplane::withdraw() {
    control_.now = clock_.now();
    if (paths_) {
        paths_->withdraw();
    }
}

std::exception_ptr Dataplane::stop() {
    // The workers forward what they had been given before the kernel took over.
    if (std::ranges::count_if(ports_, &Port::hand_over) != 0) {
        std::this_thread::sleep_for(2 * Worker::longest_sleep);
    }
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
    if (control_.now >= next_watch_) {
        next_watch_ = control_.now + std::chrono::milliseconds{250};
        for (const auto& port : ports_) {
            port->watch(control_.now, rcu_);
        }
    }
    return std::min({next_watch_, paths_ ? paths_->serve() : never,
                     router_ ? router_->neighbors().serve() : never});
}

RouterControl& Dataplane::router() {
    if (!router_) {
        throw UsageError{"this instance is a wire, not a router"};
    }
    return *router_;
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
