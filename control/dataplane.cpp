#include "control/dataplane.hpp"

#include <algorithm>
#include <thread>

#include "os/descriptors.hpp"
#include "os/log.hpp"

namespace surplus {
namespace {

Pool::Size pool_size(const Config& config, const Ports& ports) {
    // Enough for a worker's cache and bursts, and for a backlog of what others have handed it.
    const u32 for_each_worker = config.workers == 1 ? 2048 : 1024 + HandoffRings::ring_size / 2;
    Pool::Size size{.buffers = config.workers * for_each_worker + config.resources().buffers,
                    .frame_room = 0,
                    .sparse = config.resources().shares_machine};
    for (const auto& port : ports) {
        const Port::BufferNeeds& needs = port->buffer_needs();
        size.buffers += needs.kept + config.workers * needs.kept_for_each_worker;
        size.shared |= needs.are_shared;
        size.frame_room =
            std::max(size.frame_room, Pool::room_for(std::max(needs.largest_mtu, port->mtu())));
        size.numa_node = size.numa_node >= 0 ? size.numa_node : needs.numa_node;
    }
    const auto suits = [&](const auto& port) {
        return port->can_use_buffers_of(size.data_room() - RTE_PKTMBUF_HEADROOM);
    };
    while (size.data_room() < UINT16_MAX && !std::ranges::all_of(ports, suits)) {
        size.frame_room = (size.frame_room / 1024 + 1) * 1024;
    }
    size.buffers = config.buffers != 0 ? config.buffers : size.buffers;
    return size;
}

Eal::Needs eal_needs(const Config& config, const Ports& ports) {
    const Resources features = config.resources();
    Eal::Needs needs{config.workers, pool_size(config, ports).memory() + features.memory};
    needs.hugepages = std::ranges::any_of(
        ports, [](const auto& port) { return port->buffer_needs().need_hugepages; });
    needs.small_pages = features.shares_machine;
    for (const PortSpec& spec : config.ports) {
        if (spec.is_pci()) {
            needs.pci_devices.push_back(spec.device);
        }
    }
    return needs;
}

}  // namespace

Dataplane::Dataplane(Config& config, Ports ports)
    : config_(config),
      eal_(eal_needs(config, ports), config.eal_arguments),
      pool_(pool_size(config, ports)),
      ports_(std::move(ports)) {}

void Dataplane::start_ports() {
    for (const auto& port : ports_) {
        require_descriptors(descriptor_reserve + config_.workers);
        port->start(pool_, config_.workers);
        if (const int node = port->buffer_needs().numa_node;
            node >= 0 && has_hugepages() && node != pool_.get()->socket_id) {
            log("port {}: its card is on NUMA node {}, and the buffers on {}, which is slower",
                port->name(), node, pool_.get()->socket_id);
        }
    }
}

void Dataplane::start(EventLoop& loop) {
    start_ports();
    Runtime& runtime = runtime_.emplace(config_, ports_, pool_, loop);
    tracing_.emplace(config_, clock_, workers_, runtime.rcu);
    for (unsigned index = 0; index < config_.workers; ++index) {
        Worker& worker = workers_.emplace_back(index, runtime.control, clock_, runtime.rcu,
                                               runtime.rings.doorbell(index));
        runtime.build(worker.graph(), worker.context());
        for (const PortId port : ports_.ids()) {
            for (const u16 queue : ports_[port]->receive_queues_of(index, config_.workers)) {
                worker.wake_on(port, ports_[port]->descriptors(queue));
            }
        }
    }
    const bool shares_processors = runtime.resources.shares_machine && config_.idle == Idle::sleep;
    for (Worker& worker : workers_) {
        worker.start(eal_.worker_lcores()[worker.context().worker],
                     shares_processors ? Idle::sleep_at_once : config_.idle);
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
    // What the control core gives up may cause a packet that comes back to it.
    for (int round = 0; round < 3; ++round) {
        runtime_->flush();
        walk_all();
    }
}

std::exception_ptr Dataplane::stop() {
    // The workers forward what they had been given before the kernel took over.
    if (std::ranges::count_if(ports_, &Port::hand_over) != 0) {
        std::this_thread::sleep_for(2 * Worker::longest_sleep());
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

TimePoint Dataplane::serve() {
    const TimePoint now = clock_.now();
    if (now >= next_watch_) {
        next_watch_ = now + std::chrono::milliseconds{250};
        for (const auto& port : ports_) {
            port->watch(now, runtime_->rcu);
        }
    }
    return std::min(next_watch_, runtime_->serve(now));
}

void Dataplane::add_counters(Counters& total) const {
    total.add(runtime_->control.counters);
    for (const Worker& worker : workers_) {
        total.add(worker.context().counters);
    }
}

bool Dataplane::finished() const {
    return std::ranges::all_of(ports_, &Port::exhausted) ||
           std::ranges::any_of(ports_, &Port::failed);
}

}  // namespace surplus
