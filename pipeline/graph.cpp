#include "pipeline/graph.hpp"

#include <fmt/core.h>
#include <rte_errno.h>

// rte_graph would read the cycle counter twice for each node, and into fields that other cores
// cannot safely read. The steps keep their own figures.
#undef RTE_LIBRTE_GRAPH_STATS
#include <rte_graph_worker.h>

#include "os/error.hpp"

namespace surplus {
namespace {

struct NodeContext {
    Graph* graph;
    Graph::Step* step;
};
static_assert(sizeof(NodeContext) <= RTE_NODE_CTX_SZ);

// Nodes are registered for the whole process, and each worker's have their own edges.
std::string registered_name(const Graph::Step& step, unsigned worker) {
    return fmt::format("{}-{}", step.node->spec().name, worker);
}

void register_node(const Graph::Step& step, unsigned worker, rte_node_process_t process) {
    const auto owner = std::make_unique<std::byte[]>(sizeof(rte_node_register));
    auto* description = reinterpret_cast<rte_node_register*>(owner.get());
    registered_name(step, worker).copy(description->name, sizeof description->name - 1);
    description->flags = step.node->spec().is_source ? RTE_NODE_SOURCE_F : 0;
    description->process = process;
    description->parent_id = RTE_NODE_ID_INVALID;
    const rte_node_t id = __rte_node_register(description);
    if (id == RTE_NODE_ID_INVALID) {
        fail(fmt::format("cannot register the node {}", step.node->spec().name), rte_errno);
    }
    for (const Graph::Step* next : step.jumps) {
        const std::string name = registered_name(*next, worker);
        const char* edge = name.c_str();
        rte_node_edge_update(id, RTE_EDGE_ID_INVALID, &edge, 1);
    }
}

}  // namespace

Graph::~Graph() {
    if (graph_ != nullptr) {
        rte_graph_destroy(graph_->id);
    }
}

void Graph::connect() {
    std::vector<NodeSpec> chain;
    for (auto& [stage, node] : std::exchange(added_, {})) {
        chain.push_back(node->spec());
        steps_.emplace_back(std::move(node));
    }
    const std::vector<std::vector<size_t>> edges = find_edges(chain);
    for (size_t index = 0; index < chain.size(); ++index) {
        for (const size_t next : edges[index]) {
            steps_[index].next.push_back(&steps_[next]);
        }
        for (size_t later = index + 1; later < chain.size(); ++later) {
            if (!chain[later].is_source) {
                steps_[index].jumps.push_back(&steps_[later]);
                steps_[index].jumps_serve.push_back(chain[later].serves);
                if (chain[later].serves.empty()) {
                    break;
                }
            }
        }
    }
}

void Graph::create(unsigned worker) {
    for (const Step& step : steps_) {
        register_node(step, worker, run_step);
    }

    const std::string name = fmt::format("worker-{}", worker);
    const std::string all = fmt::format("*-{}", worker);
    const char* pattern = all.c_str();
    rte_graph_param parameters{};
    parameters.socket_id = SOCKET_ID_ANY;
    parameters.nb_node_patterns = 1;
    parameters.node_patterns = &pattern;
    if (rte_graph_create(name.c_str(), &parameters) == RTE_GRAPH_ID_INVALID) {
        fail("cannot create the graph", rte_errno);
    }
    graph_ = rte_graph_lookup(name.c_str());

    for (Step& step : steps_) {
        rte_node* node =
            rte_graph_node_get_by_name(name.c_str(), registered_name(step, worker).c_str());
        const NodeContext context{this, &step};
        std::memcpy(node->ctx, &context, sizeof context);
        // A full stream would be reallocated on the worker. This allots twice what it is asked for.
        __rte_node_stream_alloc_size(graph_, node, Burst::stream_size / 2);
    }
}

bool Graph::walk() noexcept {
    required_ = {};
    busy_ = false;
    rte_graph_walk(graph_);
    if (busy_) {
        walks_until_timed_ = (walks_until_timed_ != 0 ? walks_until_timed_ : timing_interval) - 1;
    }
    return busy_;
}

u16 Graph::run_step(rte_graph* graph, rte_node* node, void** objects, u16 count) noexcept {
    const auto [self, step] = load<NodeContext>(node->ctx);
    const bool timed = self->walks_until_timed_ == 0;
    const u64 start = timed ? rte_rdtsc() : 0;

    Burst burst{reinterpret_cast<Packet**>(objects), count, self->required_,
                step->node->spec().serves};
    const size_t served = step->node->run(burst);
    if (served != 0) {
        self->busy_ = true;
        step->calls += 1;
        step->packets += served;
        if (timed) {
            step->timed_cycles += rte_rdtsc() - start;
            step->timed_packets += served;
        }
    }
    if (burst.size() != 0) {
        rte_edge_t edge = 0;
        while (edge + 1U < step->jumps.size() && !self->required_.has(step->jumps_serve[edge])) {
            ++edge;
        }
        node->idx = static_cast<u16>(burst.size());
        rte_node_next_stream_move(graph, node, edge);
    }
    return static_cast<u16>(served);
}

}  // namespace surplus
