#include "tests/simulation/harness.hpp"

#include <sys/prctl.h>

#include "nodes/common/needs.hpp"
#include "pipeline/eal.hpp"

namespace surplus::simulation {
namespace {

Config config_of(const std::vector<std::string>& lines) {
    std::vector<Setting> settings{
        {"port", "a=dpdk:a"}, {"port", "b=dpdk:b"}, {"reassembly-memory", "8M"}};
    for (const std::string& line : lines) {
        const auto [key, value] = split_pair(line, '=', "key=value");
        settings.push_back({std::string{key}, std::string{value}});
    }
    return load_config({}, settings);
}

Ports test_ports(const Config& config) {
    Ports ports;
    for (const PortSpec& spec : config.ports) {
        ports.push_back(
            std::make_unique<TestPort>(spec.name, spec.mtu.value_or(Port::default_mtu)));
    }
    return ports;
}

}  // namespace

Pool& shared_pool() {
    constexpr Pool::Size size{.buffers = 8192, .frame_room = Pool::room_for(9000)};
    constexpr size_t for_tables = 64 << 20;
    // Each short-lived table would otherwise have 2 MiB cleared for it.
    [[maybe_unused]] static const int small_pages = prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    static const Eal eal{{.memory = size.memory() + for_tables}, {"--no-huge"}};
    static Pool pool{size};
    return pool;
}

size_t TestPort::receive(u16 /*queue*/, Packets room, Context& context) noexcept {
    const size_t count = std::min(room.size(), arriving.size());
    for (size_t i = 0; i < count; ++i) {
        room[i] = context.pool.allocate();
        put(room[i]->resize(arriving[i].size()), arriving[i]);
    }
    arriving.erase(arriving.begin(), arriving.begin() + static_cast<std::ptrdiff_t>(count));
    return count;
}

Port::Sent TestPort::send(u16 /*queue*/, Packets packets, Context& /*context*/) noexcept {
    for (Packet* packet : packets) {
        sent.push_back(test::copy(packet->frame()));
    }
    Pool::free(packets);
    return {packets.size()};
}

void TestBurst::receive(Context& context, PortId port, Bytes frame) {
    Packet& packet = *context.pool.allocate();
    put(packet.resize(frame.size()), frame);
    packet.ingress = port;
    packet.egress = partner_of(port);
    packet.fields.fill(std::byte{0xff});
    context.counters.add(counter::rx_packets);
    packet.needs = need::classify;
    append(packet);
}

size_t TestBurst::run(Node& node) {
    const NodeSpec& spec = node.spec();
    std::map<const Packet*, Needs> passing;
    std::vector<Needs> served;
    for (const Packet* packet : packets()) {
        if (!spec.is_source && (spec.serves.empty() || packet->needs.has(spec.serves))) {
            served.push_back(packet->needs);
        } else {
            passing[packet] = packet->needs;
        }
    }
    Burst burst{&packets_[0], size_, required_, spec.serves};
    const size_t count = node.run(burst) - (spec.is_source ? size_ : 0);
    size_ = burst.size();

    for (const Packet* packet : packets()) {
        const Needs needs = packet->needs;
        const auto declares = [&](const Outcome& outcome) {
            return outcome.resumes_at.empty() && std::ranges::any_of(served, [&](Needs before) {
                       return outcome.allows(before, needs);
                   });
        };
        // What a node has held since an earlier burst still has the need that it serves.
        const bool is_declared =
            passing.contains(packet)
                ? passing[packet] == needs
                : spec.is_source || std::ranges::any_of(spec.outcomes, declares) ||
                      (packet->headers.form == Form::fragment && needs.has(spec.serves));
        EXPECT_TRUE(is_declared) << spec.name << " has left a packet with " << needs.names();
        EXPECT_TRUE(needs.without(required_).empty())
            << spec.name << " has not required " << needs.names();
    }
    required_ = size_ != 0 ? required_ : Needs{};
    return count;
}

Harness::Harness(const std::vector<std::string>& settings)
    : config_(config_of(settings)),
      ports_(test_ports(config_)),
      runtime_(config_, ports_, shared_pool(), loop_),
      worker_{.worker = 0, .pool = shared_pool(), .entry = runtime_.control.entry} {
    runtime_.build(graph_, worker_);
    for (const auto& feature : runtime_.features()) {
        feature->add_commands(commands_);
    }
    worker_.now = TimePoint{std::chrono::seconds{1}};
    runtime_.serve(worker_.now);
    if (config_.mode == Mode::router) {
        advance(std::chrono::seconds{3});  // past its announcements
        sent("b");
    }
}

Harness::~Harness() {
    worker_.receiving = false;
    graph_.expire(never, SIZE_MAX);
    for (int round = 0; round < 3; ++round) {
        finish();
        runtime_.flush();
    }
    EXPECT_EQ(shared_pool().in_use(), buffers_before_);
}

void Harness::receive(std::string_view port, const Frame& frame) {
    TestBurst alone;
    alone.receive(worker_, config_.port_id(port), frame);
    alone.run(*step("classify").node);
    burst_.append(*alone.packets().front());
}

size_t Harness::run(std::string_view node) {
    const size_t count = burst_.run(*step(node).node);
    work_[step(node).node->spec().name] += count;
    return count;
}

void Harness::arrive(std::string_view port, std::vector<Frame> frames) {
    static_cast<TestPort&>(*ports_[config_.port_id(port)]).arriving = std::move(frames);
}

std::map<std::string_view, u64> Harness::work() const {
    std::map<std::string_view, u64> all = work_;
    for (const FastLane::Figures& figures : worker_.fast_lane->figures()) {
        if (all.contains(figures.node)) {
            all[figures.node] += figures.packets;
        }
    }
    return all;
}

void Harness::finish() {
    for (bool busy = true; busy;) {
        runtime_.serve(worker_.now);
        busy = false;
        for (const Graph::Step& each : graph_.steps()) {
            busy |= run(each.node->spec().name) != 0;
        }
    }
}

void Harness::advance(Duration span) {
    for (const TimePoint end = worker_.now + span; worker_.now < end;) {
        worker_.now = std::min(end, runtime_.serve(worker_.now));
        graph_.expire(worker_.now, SIZE_MAX);
        finish();
    }
}

std::vector<Frame> Harness::sent(std::string_view port) {
    return std::exchange(static_cast<TestPort&>(*ports_[config_.port_id(port)]).sent, {});
}

u64 Harness::count(std::string_view counter) const {
    const Counter found = Counter::all().at(
        std::ranges::find(Counter::all(), counter, &Counter::name) - Counter::all().begin());
    return count(found);
}

void Harness::reload(const std::vector<std::string>& settings) {
    const Config next = config_of(settings);
    check_reload(config_, next);
    runtime_.reload(next);
}

std::vector<std::string_view> Harness::next(std::string_view node) const {
    std::vector<std::string_view> names;
    for (const Graph::Step* later : step(node).next) {
        names.push_back(later->node->spec().name);
    }
    return names;
}

const Graph::Step& Harness::step(std::string_view node) const {
    for (const Graph::Step& each : graph_.steps()) {
        if (each.node->spec().name == node) {
            return each;
        }
    }
    throw std::out_of_range{"there is no node " + std::string{node}};
}

Frame ethernet(const Frame& ip_packet) {
    using test::operator+;
    return test::hex("020000000002 020000000001") +
           test::hex(ip_packet[0] >> 4 == 6 ? "86dd" : "0800") + ip_packet;
}

Flow flow_between(std::string_view source, std::string_view destination, u16 source_port) {
    const Address from = Address::parse(source).value();
    return {from.octets, Address::parse(destination).value().octets, source_port, 2000,
            from.family};
}

Frame udp_frame(const IpFields& ip_fields, size_t data_size) {
    const Frame udp(sizeof(UdpHeader) + data_size);
    return ethernet(test::ip_packet(udp, udp.size(), ip_fields));
}

}  // namespace surplus::simulation
