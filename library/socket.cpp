#include "library/socket.hpp"

#include <poll.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>

#include "os/clock.hpp"
#include "os/random.hpp"
#include "protocol/offload.hpp"
#include "protocol/splitter.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

constexpr u64 answers_per_second = 10000;
/// Getting to know a peer takes several system calls.
constexpr Rate stranger_rate = Rate::per_second(1000, 1000);

ReassemblyLimits seeded(ReassemblyLimits limits) {
    limits.hash_seed = random_value<u64>();
    limits.memory = std::max(limits.memory, ReassemblyLimits::least_memory);
    limits.memory_per_pair = std::max(limits.memory_per_pair, ReassemblyLimits::least_memory);
    return limits;
}

/// In microseconds. RFC 9868 §11.8: never zero.
u32 timestamp() noexcept {
    return std::max(static_cast<u32>(steady_now() / 1us), 1U);
}

constexpr size_t requests_remembered = 4096;

/// RFC 9268 §5 and §6.2
bool is_allowed(const MinPmtu& option) noexcept {
    const auto is_size = [](u16 size) { return size == 0 || size >= ipv6_minimum_mtu; };
    return is_size(option.minimum) && is_size(option.returned);
}

std::optional<MinPmtu> within(std::optional<MinPmtu> option, u16 link_mtu) noexcept {
    if (option && (option->minimum == 0 || option->minimum > link_mtu)) {
        option->minimum = link_mtu;
    }
    return option;
}

/// RFC 9868 §10
bool are_distinct(std::span<const Experiment> experiments) {
    return std::ranges::all_of(experiments, [&](const Experiment& each) {
        return std::ranges::count(experiments, each.id, &Experiment::id) == 1;
    });
}

}  // namespace

Socket::Socket(const SocketSettings& settings)
    : settings_(settings),
      udp_(settings.local.address.family, ip_protocol::udp),
      reservation_(settings.local),
      timer_(check(timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC), "cannot create a timer")),
      poller_(check(epoll_create1(EPOLL_CLOEXEC), "cannot create an epoll instance")),
      receiver_({seeded(settings.reassembly)}, [this](Layer, Loss) { ++drops_.incomplete; }),
      answers_(answers_per_second, random_value<u64>()),
      tokens_(random_value<u64>()),
      next_id_(random_value<u32>()) {
    udp_.listen_only_to(port());
    std::vector<int> sources{udp_.fd(), timer_.get()};
    if (const Family family = settings.local.address.family; settings.find_path_mtu) {
        sources.push_back(icmp_.emplace(family, icmp_protocol(family)).fd());
    }
    for (const int source : sources) {
        epoll_event readable{EPOLLIN, {}};
        check(epoll_ctl(poller_.get(), EPOLL_CTL_ADD, source, &readable), "cannot watch a socket");
    }
}

Socket::Known& Socket::know(const Peer& peer) {
    const Time now = steady_now();
    auto found = peers_.find(peer);
    if (found == peers_.end()) {
        const Family family = peer.address.family;
        const Way way = way_to(peer, settings_.local.address);
        if (!peers_.empty() && peers_.size() >= settings_.max_peers) {
            peers_.erase(std::ranges::min_element(peers_, {}, [](const auto& entry) {
                return std::pair{entry.second.sent_to, entry.second.used};
            }));
        }
        found = peers_
                    .emplace(peer, Known{way,
                                         {settings_.timers, family, way.link_mtu},
                                         assumed_mrds(family),
                                         now,
                                         now})
                    .first;
    }
    Known& known = found->second;
    if (now - known.way_checked > 5s) {
        known.way = way_to(peer, settings_.local.address);
        known.way_checked = now;
        known.machine.on_link_mtu(known.way.link_mtu, now);
    }
    known.used = now;
    return known;
}

Socket::Known& Socket::use(const Peer& peer) {
    if (peer.address.family != settings_.local.address.family) {
        fail("the peer is of another IP version than the socket", EAFNOSUPPORT);
    }
    Known& known = know(peer);
    known.sent_to = true;
    if (settings_.find_path_mtu) {
        if (!std::exchange(known.probing, true)) {
            known.machine.start(known.used);
        }
        known.machine.on_data(known.used);
        if (known.machine.deadline() < next_timer_) {
            run_timers();
        }
    }
    return known;
}

Path Socket::path(const Peer& to) {
    const Known& known = use(to);
    const dplpmtud::Machine& machine = known.machine;
    const size_t size =
        known.probing ? machine.size() : std::min<size_t>(known.way.link_mtu, ethernet_mtu);
    return {size,
            size - mds_overhead(to.address.family),
            machine.state(),
            machine.peer_answers(),
            known.mrds,
            known.rtt != Duration{} ? known.rtt : machine.rtt()};
}

Flow Socket::flow_to(const Peer& peer, const Known& known) const noexcept {
    return {known.way.source.octets, peer.address.octets, port(), peer.port, peer.address.family};
}

/// RFC 9868 §11.7
bool Socket::has_received(const Peer& from, std::optional<u32> token) const {
    return !token || std::ranges::find(requests_.rbegin(), requests_.rend(),
                                       std::pair{*token, from}) != requests_.rend();
}

bool Socket::are_allowed(const Peer& to, const SendOptions& options) const {
    for (const Options& each : {options.options, options.per_fragment}) {
        // RFC 9868 §11.8: a time is never zero.
        if ((each.time && each.time->value == 0) || !has_received(to, each.res)) {
            return false;
        }
    }
    return (!options.min_pmtu ||
            (to.address.family == Family::ipv6 && is_allowed(*options.min_pmtu))) &&
           are_distinct(options.experiments) && std::has_single_bit(options.alignment) &&
           options.alignment <= 8;
}

std::error_code Socket::send(const Peer& to, Bytes data, const SendOptions& options) try {
    const size_t path_size = path(to).max_packet_size;
    const Known& known = know(to);
    if (!are_allowed(to, options)) {
        return std::make_error_code(std::errc::invalid_argument);
    }
    const Envelope envelope{.flow = flow_to(to, known),
                            .min_pmtu = within(options.min_pmtu, known.way.link_mtu)};
    Options own = options.options;
    if (options.apc) {
        own.apc = crc32c(data);
    }
    if (options.time) {
        own.time = {timestamp(), known.time_to_echo};
    }
    const OptionList list{
        .options = own, .experiments = options.experiments, .alignment = options.alignment};

    const size_t length = sizeof(UdpHeader) + data.size();
    const size_t least =
        std::max(options.min_length, envelope.header_size()) - envelope.header_size();
    const size_t size = list.size() != 0 || least > length
                            ? std::max(size_with_options(length, list), least)
                            : length;
    if (size > max_length) {
        return std::make_error_code(std::errc::message_size);
    }
    std::vector<u8> udp(size);
    edit<UdpHeader>(udp).length = static_cast<u16>(length);
    put(MutableBytes{udp}.subspan(sizeof(UdpHeader)), data);
    if (size != length) {
        write_surplus(udp, length, list);
    }

    using enum SendOptions::Fragment;
    const size_t limit = options.max_fragment_size != 0 ? options.max_fragment_size : path_size;
    // RFC 9868 §12: UNSAFE options travel only inside FRAG.
    const bool unsafe = std::ranges::any_of(
        options.experiments, [](const Experiment& each) { return each.kind != Kind::exp; });
    if (unsafe && options.fragment == forbidden) {
        return std::make_error_code(std::errc::invalid_argument);
    }
    if (options.fragment == forbidden ||
        (options.fragment == if_needed && !unsafe && envelope.header_size() + size <= limit)) {
        return envelope.header_size() + size > known.way.link_mtu
                   ? std::make_error_code(std::errc::message_size)
                   : send_packet(to, envelope, udp, length);
    }
    return send_pieces(to, envelope, Datagram{udp}, options,
                       std::min<size_t>(limit, known.way.link_mtu), known.mrds);
} catch (const std::system_error& error) {
    return error.code();
}

std::error_code Socket::send_pieces(const Peer& to, const Envelope& envelope, Datagram datagram,
                                    const SendOptions& options, size_t limit, Mrds mrds) {
    if (limit < envelope.header_size() + Splitter::smallest_piece(options.per_fragment)) {
        return std::make_error_code(std::errc::invalid_argument);
    }
    const Splitter splitter{datagram, next_id_++, limit - envelope.header_size(),
                            options.per_fragment};
    if (!splitter.fits(mrds)) {
        return std::make_error_code(std::errc::message_size);
    }
    for (size_t index = 0; index < splitter.count(); ++index) {
        std::vector<u8> piece(splitter.size(index));
        splitter.write(index, piece);
        if (const std::error_code error = send_packet(to, envelope, piece, sizeof(UdpHeader))) {
            return error;
        }
    }
    return {};
}

std::error_code Socket::send_packet(const Peer& to, const Envelope& envelope, Bytes udp,
                                    size_t udp_length) {
    std::vector<u8> packet(envelope.header_size() + udp.size());
    write_udp_packet(packet, 0, envelope, udp, udp_length);
    return udp_.send(packet, to);
}

/// One that cannot be sent is as good as lost.
void Socket::send_signal(const Peer& to, const Signal& signal) {
    std::vector<u8> packet(signal.size());
    signal.write(packet, 0);
    std::ignore = udp_.send(packet, to);
}

std::optional<Message> Socket::receive() {
    take_errors();
    std::optional<Message> message;
    // A flood of packets that make no message does not keep the caller's loop from its other work.
    for (size_t taken = 0; !message && taken < 1024; ++taken) {
        const std::optional<RawSocket::Received> received = udp_.receive();
        if (!received) {
            break;
        }
        message = accept(*received);
    }
    receiver_.expire(steady_now());
    if (steady_now() >= next_timer_) {
        run_timers();
    }
    return message;
}

std::optional<Message> Socket::receive(Duration timeout) {
    for (const Time end = steady_now() + std::min<Duration>(timeout, never / 2);;) {
        if (std::optional<Message> message = receive(); message || steady_now() >= end) {
            return message;
        }
        pollfd readable{fd(), POLLIN, 0};
        const timespec left = to_timespec(end - steady_now());
        ppoll(&readable, 1, &left, nullptr);
    }
}

std::optional<Message> Socket::accept(const RawSocket::Received& received) {
    const auto& [packet, headers, scope] = received;
    if (!headers.has_udp_header()) {
        return std::nullopt;
    }
    const Flow flow = flow_of(packet, headers);
    const Address& bound = settings_.local.address;
    if (flow.destination_port != port() ||
        (!is_unspecified(bound) && flow.destination_address() != bound)) {
        return std::nullopt;
    }
    if (settings_.drop_packets_with_options && !Datagram{headers.payload(packet)}.is_plain()) {
        ++drops_.had_options;
        return std::nullopt;
    }
    finish_open_checksum(packet, headers);  // as one from this host, or from across a veth, may be
    Reception reception = receiver_.receive(packet, headers, steady_now()).value();
    if (reception.verdict != Verdict::deliver) {
        drops_.invalid += reception.verdict == Verdict::drop;
        return std::nullopt;
    }

    const Reading& reading = reception.reading;
    Message message{{flow.source_address(), flow.source_port, scope},
                    {reception.user_data.begin(), reception.user_data.end()},
                    reading.findings,
                    reading.options,
                    {},
                    reception.pieces,
                    min_pmtu_of(packet, headers)};
    Kinds present = Kinds::of(reading.options);
    while (const std::optional<RawOption> option = reception.all_options.next()) {
        if (option->kind == Kind::exp) {
            const Experiment experiment = option->experiment();
            message.experiments.push_back(
                {experiment.id, {experiment.contents.begin(), experiment.contents.end()}});
            present |= {Kind::exp};
        } else if (option->is_unknown()) {
            message.unknown_options.push_back({static_cast<u8>(option->kind),
                                               {option->contents.begin(), option->contents.end()}});
        }
    }
    if (is_own_business(message)) {
        learn_from(message, flow);
        return std::nullopt;
    }
    const bool apc_failed =
        settings_.required.includes({Kind::apc}) && !reading.findings.has(Finding::apc_ok);
    if (!present.includes(settings_.required) || apc_failed ||
        (reading.findings.has(Finding::reassembled) &&
         !reception.pieces.in_every_piece.includes(settings_.required_per_fragment))) {
        ++drops_.missing_option;
        return std::nullopt;
    }
    learn_from(message, flow);
    for (const std::optional<u32>& token : {reception.pieces.options.req, reading.options.req}) {
        if (token) {
            requests_.emplace_back(*token, message.from);
        }
    }
    while (requests_.size() > requests_remembered) {
        requests_.pop_front();
    }
    return message;
}

/// Whether a message is only a probe that this socket answers, or an answer to its own.
bool Socket::is_own_business(const Message& message) const {
    const auto known = peers_.find(message.from);
    return message.data.empty() &&
           ((message.options.req && settings_.answer_probes) ||
            (message.options.res && known != peers_.end() && known->second.probing));
}

/// For a message that is not dropped.
void Socket::learn_from(const Message& message, const Flow& flow) try {
    const Options& options = message.options;
    const Time now = steady_now();
    const bool is_probe = options.req && settings_.answer_probes;
    if (is_probe && !is_multicast(flow.destination_address()) && answers_.allow(flow, now)) {
        send_signal(message.from, Signal::answer({flow.reversed()}, *options.req, message.min_pmtu,
                                                 know(message.from).way.link_mtu));
    }
    if ((!options.mrds && !options.time && !options.res) ||
        (!peers_.contains(message.from) && !strangers_.take(stranger_rate, now))) {
        return;
    }
    Known& known = know(message.from);
    known.mrds = options.mrds.value_or(known.mrds);
    if (const auto& time = options.time) {
        // RFC 9868 §11.8: the highest is echoed, which need not be the latest.
        if (known.time_to_echo == 0 ||
            static_cast<std::int32_t>(time->value - known.time_to_echo) > 0) {
            known.time_to_echo = time->value;
        }
        if (const auto elapsed = static_cast<std::int32_t>(timestamp() - time->echo);
            time->echo != 0 && elapsed >= 0) {
            known.rtt = std::max(elapsed, 1) * 1us;
        }
    }
    const bool is_answer = options.res && known.probing;
    if (is_answer && known.machine.on_answer(*options.res, now,
                                             hints_of(flow.family, options, message.min_pmtu))) {
        run_timers();
    }
} catch (const std::system_error&) {
    return;  // there is no way back to it, so nothing to learn
}

void Socket::take_errors() {
    for (size_t taken = 0; icmp_ && taken < 1024; ++taken) {
        const std::optional<RawSocket::Received> received = icmp_->receive();
        if (!received) {
            return;
        }
        const std::optional<Quote> quote = read_quote(received->packet, received->headers);
        if (!quote || !quote->mtu) {
            continue;
        }
        const Address to = quote->flow.destination_address();
        const auto found = peers_.find(
            {to, quote->flow.destination_port, is_link_local(to) ? received->scope : 0});
        if (found != peers_.end() && flow_to(found->first, found->second) == quote->flow) {
            found->second.machine.on_ptb(quote->token, *quote->mtu, steady_now());
            run_timers();
        }
    }
}

void Socket::run_timers() {
    next_timer_ = never;
    for (auto& [peer, known] : peers_) {
        if (known.machine.deadline() <= steady_now()) {
            if (const auto probe = known.machine.poll(steady_now(), tokens_.next())) {
                send_signal(peer,
                            Signal::probe({flow_to(peer, known)}, *probe, known.way.link_mtu));
            }
        }
        next_timer_ = std::min(next_timer_, known.machine.deadline());
    }
    // Setting the timer also makes it unreadable again.
    const itimerspec when{
        {}, next_timer_ == never ? timespec{} : to_timespec(std::max(next_timer_, Time{1}))};
    timerfd_settime(timer_.get(), TFD_TIMER_ABSTIME, &when, nullptr);
}

}  // namespace surplus
