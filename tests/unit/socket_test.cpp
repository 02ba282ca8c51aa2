#include "os/socket.hpp"

#include <net/if.h>
#include <poll.h>
#include <sched.h>
#include <surplus/socket.h>
#include <surplus/socket.hpp>
#include <sys/ioctl.h>

#include "library/raw_socket.hpp"
#include "os/clock.hpp"
#include "os/ip_socket.hpp"
#include "protocol/udp_options/probing.hpp"
#include "protocol/udp_options/splitter.hpp"
#include "tests/unit/support.hpp"

namespace surplus::test {
namespace {

/// While one exists, `steady_now` stands still in its thread. So a wait for a timeout never ends.
struct StoppedClock {
    StoppedClock() { time = std::chrono::steady_clock::now(); }
    ~StoppedClock() { time.reset(); }

    void advance(Duration step) { *time += step; }

    static inline thread_local std::optional<std::chrono::steady_clock::time_point> time;
};

}  // namespace
}  // namespace surplus::test

/// The linker prefers this to the standard library's, for the whole test program.
std::chrono::steady_clock::time_point std::chrono::steady_clock::now() noexcept {
    timespec real{};
    clock_gettime(CLOCK_MONOTONIC, &real);
    return surplus::test::StoppedClock::time.value_or(
        time_point{seconds{real.tv_sec} + nanoseconds{real.tv_nsec}});
}

namespace surplus::test {
namespace {

/// Two sockets on the loopback interface of a network namespace of the test's own.
class Sockets : public testing::TestWithParam<const char*> {
protected:
    void SetUp() override {
        if (unshare(CLONE_NEWNET) != 0) {
            GTEST_SKIP() << "needs root, for a network namespace and raw sockets";
        }
        const Fd any = open_socket(AF_INET, SOCK_DGRAM);
        ifreq request{.ifr_ifrn = {"lo"}, .ifr_ifru = {.ifru_mtu = 4321}};
        ASSERT_EQ(ioctl(any.get(), SIOCSIFMTU, &request), 0);
        request.ifr_flags = IFF_UP;
        ASSERT_EQ(ioctl(any.get(), SIOCSIFFLAGS, &request), 0);
    }

    void open(SocketSettings of_server = {}, SocketSettings of_client = {}) {
        of_server.local = to_server;
        of_client.local = to_client;
        server.emplace(of_server);
        client.emplace(of_client);
    }

    /// Loopback delivers at once, so there is nothing to wait for.
    std::optional<Message> pass(const Buffer& data, const SendOptions& options = {}) {
        EXPECT_EQ(client->send(to_server, data, options), std::error_code{});
        return server->receive(20ms);
    }

    const Peer to_server{*Address::parse(GetParam()), 7000};
    const Peer to_client{to_server.address, 7001};
    std::optional<Socket> server;
    std::optional<Socket> client;
};

TEST_P(Sockets, ReportEveryOptionWithItsStatus) {
    open();
    ASSERT_FALSE(server->send(to_client, {}, {.options = {.req = 5}}));
    ASSERT_TRUE(client->receive(20ms));
    const Buffer contents = text("contents");
    const Options sent{.mds = 1, .mrds = Mrds{2, 3}, .req = 4, .res = 5};
    const Message got =
        pass(text("123456789"), {.apc = true, .options = sent, .experiments = {{7, contents}}})
            .value();
    EXPECT_EQ(got.from, to_client);
    EXPECT_EQ(got.data, text("123456789"));
    EXPECT_EQ(got.findings, Finding::ocs_ok | Finding::apc_ok);
    EXPECT_EQ(got.options, (Options{0xe3069283, sent.mds, sent.mrds, sent.req, sent.res}));
    EXPECT_EQ(got.experiments.at(0).contents, contents);
    EXPECT_TRUE(pass(text("x"), {.options = {.apc = 0}})->findings.has(Finding::apc_bad));
    EXPECT_FALSE(client->receive(20ms)) << "REQ is not answered by default";
}

TEST_P(Sockets, TheCInterfaceSendsAndReportsEveryOption) {
    const SocketAddress address{to_server.address, to_server.port};
    const Handle<surplus_socket, surplus_close> own{surplus_open(&address.any, sizeof address, 0)};
    const auto send = [&](const surplus_options& options) {
        return surplus_sendto(own.get(), "data", 4, &options, &address.any, sizeof address) == 4
                   ? 0
                   : errno;
    };
    surplus_options sent{};
    sent.present =
        SURPLUS_APC | SURPLUS_MDS | SURPLUS_MRDS | SURPLUS_REQ | SURPLUS_TIME | SURPLUS_EXP;
    sent.flags = SURPLUS_ALWAYS_FRAGMENT;
    std::tie(sent.req, sent.time_value, sent.mds, sent.mrds_size, sent.mrds_segments) =
        std::tuple(1, 2, 3, 4000, 5);
    std::tie(sent.exp_id, sent.exp_size, sent.exp_data) = std::tuple(6, 2, "ab");
    ASSERT_EQ(send(sent), 0);

    std::array<char, 3> data{};
    surplus_options got{};
    SocketAddress from;
    socklen_t from_size = sizeof from;
    ASSERT_EQ(
        surplus_recvfrom(own.get(), data.data(), data.size(), 20, &got, &from.any, &from_size), 3);
    EXPECT_EQ(std::pair(from.address(), from.port()),
              std::pair(to_server.address, surplus_port(own.get())));
    EXPECT_EQ(got.present, sent.present);
    EXPECT_EQ(got.flags, SURPLUS_REASSEMBLED | SURPLUS_TRUNCATED);
    EXPECT_EQ(
        std::tuple(got.req, got.time_value, got.mds, got.mrds_size, got.mrds_segments, got.exp_id),
        std::tuple(1, 2, 3, 4000, 5, 6));
    EXPECT_EQ(std::string_view(static_cast<const char*>(got.exp_data), got.exp_size), "ab");

    EXPECT_EQ(surplus_recvfrom(own.get(), nullptr, 0, 0, nullptr, nullptr, nullptr), -1);
    EXPECT_EQ(errno, EAGAIN);
    sent.reserved[7] = 1;
    EXPECT_EQ(send(sent), EINVAL);
    EXPECT_EQ(surplus_open(&address.any, sizeof address, 0), nullptr);
    EXPECT_EQ(errno, EADDRINUSE);
    EXPECT_EQ(surplus_open(&address.any, 4, 0), nullptr);
    EXPECT_EQ(errno, EINVAL);
}

TEST_P(Sockets, RefuseToSendWhatTheRfcsForbid) {
    open();
    for (const SendOptions& options :
         std::initializer_list<SendOptions>{{.experiments = {{7}, {8}, {7}}},
                                            {.options = {.res = 1}},
                                            {.per_fragment = {.res = 1}},
                                            {.per_fragment = {.time = Timestamp{0, 1}}},
                                            {.min_pmtu = MinPmtu{1279}},
                                            {.min_pmtu = MinPmtu{1500, 1278}},
                                            {.alignment = 3},
                                            {.alignment = 16}}) {
        EXPECT_EQ(client->send(to_server, Buffer(2000), options), std::errc::invalid_argument);
    }
    EXPECT_FALSE(server->receive(20ms));
}

TEST_P(Sockets, AlignOptionsWithNopsAndReportUnknownKinds) {
    open();
    RawSocket tap{to_server.address.family, ip_protocol::udp};
    const SendOptions options{.options = {.mds = 1, .req = 2}, .alignment = 8};
    ASSERT_FALSE(client->send(to_server, text("x"), options));
    const auto [packet, headers, scope] = tap.receive().value();
    EXPECT_EQ(copy(headers.payload(packet).subspan(12)),
              hex("01010101 04040001 01010101 060600000002"));
    EXPECT_EQ(server->receive(20ms)->options, options.options);

    const Flow flow{to_client.address.octets, to_server.address.octets, to_client.port,
                    to_server.port, to_server.address.family};
    ASSERT_FALSE(tap.send(packet_with(text("x"), hex("63040102 04040001"), flow), to_server));
    const Message got = server->receive(20ms).value();
    ASSERT_EQ(got.unknown_options.size(), 1);
    EXPECT_EQ(got.unknown_options[0].kind, 99);
    EXPECT_EQ(got.unknown_options[0].contents, hex("0102"));
}

TEST_P(Sockets, LearnNothingFromWhatTheyDrop) {
    open({.required = {Kind::apc}, .answer_probes = true});
    EXPECT_FALSE(pass(text("x"), {.options = {.mrds = own_mrds, .req = 1}}));
    EXPECT_EQ(server->path(to_client).mrds, assumed_mrds(to_client.address.family));
    EXPECT_FALSE(client->receive(20ms));
    EXPECT_FALSE(pass({}, {.options = {.req = 2}}));
    EXPECT_EQ(client->receive(20ms)->options.res, 2);
}

TEST_P(Sockets, SplitWithinWhatThePeerReassembles) {
    open();
    const Message got = pass(Buffer(2800, 'x'), {.time = true, .per_fragment = {.mds = 9}}).value();
    EXPECT_EQ(got.data, Buffer(2800, 'x'));
    EXPECT_EQ(got.fragments.options.mds, 9);
    EXPECT_TRUE(got.options.time && !got.fragments.times);
    EXPECT_EQ(client->send(to_server, Buffer(3000)), std::errc::message_size);
    EXPECT_EQ(client->send(to_server, Buffer(2000), {.max_fragment_size = 600}),
              std::errc::message_size);
    EXPECT_EQ(client->send(to_server, Buffer(5000), {.fragment = SendOptions::Fragment::forbidden}),
              std::errc::message_size);

    ASSERT_FALSE(server->send(to_client, {}, {.options = {.mrds = own_mrds}}));
    client->receive(20ms);
    EXPECT_EQ(pass(Buffer(65000, 'y'), {.max_fragment_size = 600})->data, Buffer(65000, 'y'));
}

TEST_P(Sockets, PadToAMinimumLengthAndHideUnsafeOptionsInFrag) {
    open();
    RawSocket tap{to_server.address.family, ip_protocol::udp};
    EXPECT_EQ(pass(text("x"), {.min_length = 999})->data, text("x"));
    EXPECT_EQ(tap.receive()->packet.size(), 999);
    EXPECT_FALSE(pass(text("x"), {.experiments = {{1, {}, Kind::uexp}}}));
    const auto [packet, headers, scope] = tap.receive().value();
    EXPECT_TRUE(verify(packet, headers).is_piece());
    EXPECT_EQ(server->drops().invalid, 1);
}

TEST_P(Sockets, DropWhatLacksARequiredOption) {
    open({.required = {Kind::apc}, .required_per_fragment = {Kind::mds}});
    EXPECT_FALSE(pass(text("x")));
    EXPECT_FALSE(pass(text("x"), {.options = {.apc = 0}}));
    EXPECT_FALSE(pass(Buffer(2000), {.apc = true}));
    EXPECT_EQ(server->drops().missing_option, 3);
    EXPECT_TRUE(pass(text("x"), {.apc = true}));
    EXPECT_TRUE(pass(Buffer(2000), {.apc = true, .per_fragment = {.mds = 1}}));
}

TEST_P(Sockets, CanDropEverythingWithOptions) {
    open({.drop_packets_with_options = true});
    EXPECT_FALSE(pass(text("x"), {.apc = true}));
    EXPECT_TRUE(pass(text("x")));
}

TEST_P(Sockets, EchoTimeAndMeasureTheRtt) {
    open();
    const Timestamp first = pass({}, {.time = true})->options.time.value();
    EXPECT_EQ(first.echo, 0);
    ASSERT_FALSE(server->send(to_client, {}, {.time = true}));
    EXPECT_EQ(client->receive(20ms)->options.time->echo, first.value);
    EXPECT_GT(client->path(to_server).rtt, 0s);
    EXPECT_EQ(client->send(to_server, {}, {.options = {.time = Timestamp{0, 0}}}),
              std::errc::invalid_argument);
}

TEST_P(Sockets, CarryMinPmtuOverIpv6) {
    open();
    const SendOptions options{.min_pmtu = MinPmtu{1500, 1400, true}};
    if (to_server.address.family == Family::ipv6) {
        EXPECT_EQ(pass({}, options)->min_pmtu, options.min_pmtu);
        for (const u16 minimum : {u16{0}, u16{9000}}) {
            EXPECT_EQ(pass({}, {.min_pmtu = MinPmtu{minimum}})->min_pmtu->minimum, 4321);
        }
    } else {
        EXPECT_EQ(client->send(to_server, {}, options), std::errc::invalid_argument);
    }
}

TEST_P(Sockets, FindThePathMtuUnseenByTheApplications) {
    open({.answer_probes = true}, {.find_path_mtu = true});
    for (int round = 0;
         round < 1000 && client->path(to_server).state != dplpmtud::State::search_complete;
         ++round) {
        ASSERT_FALSE(server->receive(1ms) || client->receive(1ms));
    }
    EXPECT_EQ(client->path(to_server).max_packet_size, 4321);
    EXPECT_EQ(client->path(to_server).mrds, own_mrds);
    EXPECT_FALSE(pass(Buffer(client->path(to_server).max_data_size))->findings.has(Finding::frag));
}

TEST_P(Sockets, BoundThePeersThatTheyRememberAndKeepThoseTheySendTo) {
    open({.max_peers = 8});
    ASSERT_FALSE(server->send(to_client, {}));
    const auto tell_mrds = [&](Socket& from) {
        EXPECT_FALSE(from.send(to_server, {}, {.options = {.mrds = own_mrds}}));
        EXPECT_TRUE(server->receive(20ms));
        return Peer{to_client.address, from.port()};
    };
    tell_mrds(*client);
    std::vector<Peer> strangers;
    for (u16 port = 8000; port < 8020; ++port) {
        Socket stranger{{.local = {to_client.address, port}}};
        strangers.push_back(tell_mrds(stranger));
    }
    EXPECT_EQ(server->path(to_client).mrds, own_mrds);
    EXPECT_EQ(server->path(strangers.back()).mrds, own_mrds);
    EXPECT_EQ(server->path(strangers.front()).mrds, assumed_mrds(to_client.address.family));
}

TEST_P(Sockets, BoundTheirReassemblyTheirAnswersAndTheWorkOfOneCall) {
    open({.answer_probes = true, .reassembly = {.memory = 1536 << 10, .timeout = 1h}});
    const RawSocket raw{to_server.address.family, ip_protocol::udp};
    const IpFields ip_fields{{to_client.address.octets, to_server.address.octets, to_client.port,
                              to_server.port, to_server.address.family}};
    const Buffer udp = datagram_with(Buffer(100), {});
    for (u32 id = 0; id < 1500; ++id) {
        const Splitter splitter{Datagram{udp}, id, 60};
        Buffer piece(splitter.size(0));
        splitter.write(0, piece);
        Buffer packet(ip_fields.header_size() + piece.size());
        write_udp_packet(packet, 0, ip_fields, piece, sizeof(UdpHeader));
        ASSERT_FALSE(raw.send(packet, to_server));
    }
    EXPECT_FALSE(server->receive());
    EXPECT_EQ(server->drops().incomplete, 0)
        << "one call takes 1,024 packets, which the table holds";
    EXPECT_FALSE(server->receive(20ms));
    EXPECT_EQ(server->drops().incomplete, 1500 - 1024);

    for (u32 token = 0; token < 500; ++token) {
        ASSERT_FALSE(client->send(to_server, {}, {.options = {.req = token}}));
    }
    EXPECT_FALSE(server->receive(20ms));
    size_t answers = 0;
    while (client->receive(20ms)) {
        ++answers;
    }
    EXPECT_GE(answers, 32);
    EXPECT_LT(answers, 250);
    EXPECT_EQ(client->send(to_server, Buffer(65528)), std::errc::message_size);
}

TEST_P(Sockets, BoundTheRatesOfNewSendersAndOfAnswers) {
    constexpr u16 senders = 1500;
    StoppedClock clock;
    const RawSocket raw{to_server.address.family, ip_protocol::udp};
    // Sends a datagram from each of many new ports, and adds up what `outcome` says after each.
    u16 port = 10000;
    const auto count_senders = [&](const char* options, const auto& outcome) {
        long count = 0;
        for (const int end = port + senders; port < end && !HasFailure(); ++port) {
            const Flow flow{to_client.address.octets, to_server.address.octets, port,
                            to_server.port, to_server.address.family};
            EXPECT_FALSE(raw.send(packet_with({}, hex(options), flow), to_server));
            pollfd readable{server->fd(), POLLIN, 0};
            EXPECT_EQ(poll(&readable, 1, 10'000), 1);
            server->receive();
            count += outcome();
        }
        return count;
    };

    open({.max_peers = 2 * senders});
    const auto is_known = [&] { return server->path({to_client.address, port}).mrds == own_mrds; };
    EXPECT_EQ(count_senders("0505 ffff ff", is_known), 1000);
    clock.advance(100ms);
    EXPECT_EQ(count_senders("0505 ffff ff", is_known), 100);

    open({.answer_probes = true});
    RawSocket tap{to_server.address.family, ip_protocol::udp};
    const auto answers = [&] {
        long count = 0;
        while (const auto seen = tap.receive()) {
            count += flow_of(seen->packet, seen->headers).source_port == to_server.port;
        }
        return count;
    };
    EXPECT_EQ(count_senders("0606 00000001", answers), 1032);
    clock.advance(10ms);
    EXPECT_EQ(count_senders("0606 00000001", answers), 100);
}

INSTANTIATE_TEST_SUITE_P(BothVersions, Sockets, testing::Values("127.0.0.1", "::1"));

}  // namespace
}  // namespace surplus::test
