#include "tests/simulation/harness.hpp"

#include <set>

#include <sys/prctl.h>

#include "pipeline/eal.hpp"
#include "protocol/ip/ip_fragmenter.hpp"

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

/// Its metadata is what an earlier packet may have left.
Packet* received(Context& context, Bytes frame) noexcept {
    Packet* packet = context.pool.allocate();
    std::memset(static_cast<void*>(&packet->ingress), 1, sizeof(Packet) - sizeof(rte_mbuf));
    put(packet->resize(frame.size()), frame);
    return packet;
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
        room[i] = received(context, arriving[i]);
        room[i]->ol_flags = rss_hash ? RTE_MBUF_F_RX_RSS_HASH : 0;
        room[i]->hash.rss = rss_hash.value_or(0);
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
    Burst& burst = burst_[0];
    const size_t slot = burst.size();
    burst.grow(1);
    burst.packets[slot] = received(context, frame);
    burst.frames[slot] = burst.packets[slot]->frame().data();
    burst.sizes[slot] = static_cast<u32>(frame.size());
    burst.ingress[slot] = port;
    burst.egress[slot] = partner_of(port);
    burst.fields[slot].fill(std::byte{0xff});
    context.counters.add(counter::rx_packets);
}

void TestBurst::take(TestBurst& other) noexcept {
    Burst& burst = burst_[0];
    const size_t slot = burst.size();
    burst.grow(1);
    burst.pack(slot, other->unpack(0));
    burst.shapes[slot] = other->shapes[0];
    burst.sources[slot] = other->sources[0];
    burst.destinations[slot] = other->destinations[0];
    other->clear();
}

std::vector<size_t> TestBurst::slots() const {
    std::vector<size_t> all;
    for (size_t slot = 0; slot < burst_[0].size(); ++slot) {
        if (burst_[0].packets[slot] != nullptr) {
            all.push_back(slot);
        }
    }
    return all;
}

size_t TestBurst::run(Node& node) {
    Burst& burst = burst_[0];
    const NodeSpec& spec = node.spec();
    if (spec.is_source) {
        return node.run(burst);
    }
    if (burst.size() == 0 || !burst.is_for(spec.serves)) {
        return 0;
    }
    std::map<const Packet*, Needs> passing;
    std::set<Needs> served;
    for (const size_t slot : slots()) {
        if (spec.name == "classify") {
            served.insert(Needs::none());  // the column is not valid yet
        } else if (spec.serves.empty() || burst.needs[slot].has(spec.serves)) {
            served.insert(burst.needs[slot]);
        } else {
            passing[burst.packets[slot]] = burst.needs[slot];
        }
    }
    const size_t count = node.run(burst);
    if (spec.name == "tx") {
        burst.clear();
    }

    for (const size_t slot : slots()) {
        const Needs needs = burst.needs[slot];
        const auto declares = [&](const Outcome& outcome) {
            return outcome.resumes_at.empty() && std::ranges::any_of(served, [&](Needs before) {
                       return outcome.allows(before, needs);
                   });
        };
        // What a node has held since an earlier burst still has the need that it serves.
        const bool is_declared =
            passing.contains(burst.packets[slot])
                ? passing[burst.packets[slot]] == needs
                : std::ranges::any_of(spec.outcomes, declares) ||
                      (burst.headers(slot).form == Form::fragment && needs.has(spec.serves));
        EXPECT_TRUE(is_declared) << spec.name << " has left a packet with " << needs.names();
        needs.each_subset([&](Needs some) {
            EXPECT_TRUE(burst.is_for(some)) << spec.name << " has not required " << some.names();
        });
        EXPECT_EQ(burst.frames[slot], burst.packets[slot]->frame().data()) << spec.name;
        EXPECT_EQ(burst.sizes[slot], burst.packets[slot]->pkt_len) << spec.name;
    }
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
    finish();
    expire();
    for (int round = 0; round < 3; ++round) {
        finish();
        runtime_.flush();
    }
    EXPECT_EQ(shared_pool().in_use(), buffers_before_);
}

void Harness::receive(std::string_view port, const Frame& frame) {
    alone_.receive(worker_, config_.port_id(port), frame);
    next_step_ = position_of("classify");
    alone_.run(*graph_.steps()[next_step_++].node);
    burst_.take(alone_);
}

size_t Harness::run(std::string_view node) {
    next_step_ = position_of(node);
    return burst_.run(*graph_.steps()[next_step_++].node);
}

void Harness::arrive(std::string_view name, std::vector<Frame> frames) {
    port(name).arriving = std::move(frames);
}

void Harness::run_rest() {
    for (; burst_->size() != 0; ++next_step_) {
        if (Node& node = *graph_.steps().at(next_step_).node; !node.spec().is_source) {
            burst_.run(node);
        }
    }
}

void Harness::finish() {
    run_rest();
    for (bool busy = true; busy;) {
        runtime_.serve(worker_.now);
        busy = false;
        for (size_t position = graph_.steps().size(); position-- != 0;) {
            Node& node = *graph_.steps()[position].node;
            if (node.spec().is_source && burst_.run(node) != 0) {
                next_step_ = position;
                busy = true;
                run_rest();
            }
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

size_t Harness::handed_to(unsigned worker) {
    std::array<Packet*, 64> room{};
    const size_t count = runtime_.rings.receive(0, worker, room);
    Pool::free(Packets{room}.first(count));
    return count;
}

std::vector<Frame> Harness::sent(std::string_view name) {
    return std::exchange(port(name).sent, {});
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
    for (const Graph::Step* later : graph_.steps()[position_of(node)].next) {
        names.push_back(later->node->spec().name);
    }
    return names;
}

size_t Harness::position_of(std::string_view node) const {
    for (size_t position = 0; position < graph_.steps().size(); ++position) {
        if (graph_.steps()[position].node->spec().name == node) {
            return position;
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

std::vector<Frame> ip_fragments_of(const Frame& ip_packet, size_t mtu, u32 id) {
    if (ip_packet.size() <= mtu) {
        return {ip_packet};
    }
    const Headers headers = walk_ip(ip_packet);
    const IpFragmenter fragmenter{ip_packet, headers, headers.payload(Bytes{ip_packet}), mtu, id};
    std::vector<Frame> fragments;
    for (size_t index = 0; index < fragmenter.count(); ++index) {
        fragmenter.write(index, fragments.emplace_back(fragmenter.size(index)));
    }
    return fragments;
}

std::vector<std::string_view> kernel_names() {
    std::vector<std::string_view> names;
    std::ranges::transform(available_kernels(), std::back_inserter(names), &Kernels::name);
    return names;
}

Frame udp_frame(const IpFields& ip_fields, size_t data_size) {
    const Frame udp(sizeof(UdpHeader) + data_size);
    return ethernet(test::ip_packet(udp, udp.size(), ip_fields));
}

}  // namespace surplus::simulation
