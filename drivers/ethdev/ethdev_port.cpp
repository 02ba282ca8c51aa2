#include "drivers/ethdev/ethdev_port.hpp"

#include <rte_dev.h>
#include <rte_devargs.h>
#include <rte_ethdev.h>
#include <rte_timer.h>

#include "drivers/ethdev/virtual_device.hpp"
#include "drivers/pci/obstacles.hpp"
#include "os/descriptors.hpp"
#include "os/log.hpp"
#include "pipeline/eal.hpp"
#include "pipeline/steering.hpp"

namespace surplus {
namespace {

using namespace std::chrono_literals;

/// Runs on DPDK's interrupt thread, where a device must not be reset.
int note_reset(u16 /*id*/, rte_eth_event_type /*event*/, void* flag, void* /*result*/) {
    static_cast<std::atomic<bool>*>(flag)->store(true);
    return 0;
}

/// Devices may also get their arguments among DPDK's own.
bool eal_may_attach_buffers() {
    for (const rte_devargs* each = rte_devargs_next(nullptr, nullptr); each != nullptr;
         each = rte_devargs_next(nullptr, each)) {
        if (each->args != nullptr && may_attach_buffers(each->args)) {
            return true;
        }
    }
    return false;
}

bool shares_buffers(const std::string& device) {
    constexpr std::array copying{"net_pcap", "net_null", "net_tap", "net_vhost", "net_memif"};
    return device.find("zero-copy") != std::string::npos ||
           std::ranges::none_of(copying,
                                [&](const char* driver) { return device.starts_with(driver); });
}

}  // namespace

EthdevPort::EthdevPort(const PortSpec& spec)
    : Port(spec.name, spec.mtu.value_or(default_mtu)),
      spec_(spec),
      is_memif_client_(spec.device.starts_with("net_memif") && spec.argument("role") != "server") {
    (is_card_ ? buffer_needs_.kept_for_each_worker : buffer_needs_.kept) = 2 * ring_size;
    buffer_needs_.are_shared = shares_buffers(spec.device);
    if (!is_card_) {
        return;
    }
    const std::optional<Card> card = find_card(spec.device_name());
    if (const std::string obstacle = obstacle_to(spec.device_name(), card, Machine::now());
        !obstacle.empty()) {
        throw std::runtime_error{fmt::format("port {}: {}", name(), obstacle)};
    }
    card_driver_ = card->dpdk_driver;
    buffer_needs_.numa_node = card->numa_node;
    buffer_needs_.need_hugepages = needs_physical_addresses(*card);
}

void EthdevPort::step(int result, std::string_view what) const {
    check_negated(result, fmt::format("port {}: cannot {}", name(), what));
}

/// A virtual device opens its socket or its tap in one of these, and reports no error number.
void EthdevPort::open_step(int result, std::string_view what) const {
    if (result != 0) {
        throw std::runtime_error{
            fmt::format("port {}: cannot {} {}: {}", name(), what, spec_.device,
                        is_card_ ? rte_strerror(-result) : why_virtual_device_failed(spec_))};
    }
}

/// memif takes its peer's messages on DPDK's interrupt thread, with no lock against other calls.
int EthdevPort::call(int (*function)(u16), u16 id) const {
    return driver_ == "net_memif" ? on_interrupt_thread([=] { return function(id); })
                                  : function(id);
}

u16 EthdevPort::probe() const {
    const std::string device = spec_.device_name();
    clear_socket_path(spec_);
    u16 id = 0;
    if (rte_eth_dev_get_port_by_name(device.c_str(), &id) != 0 &&
        (rte_dev_probe(spec_.device.c_str()) != 0 ||
         rte_eth_dev_get_port_by_name(device.c_str(), &id) != 0)) {
        throw std::runtime_error{
            fmt::format("port {}: DPDK cannot open {}: {}", name(), spec_.device,
                        is_card_ ? why_card_failed(device) : why_virtual_device_failed(spec_))};
    }
    return id;
}

void EthdevPort::start(Pool& pool, unsigned workers) {
    const u16 id = id_.emplace(probe());
    pool_ = &pool;
    rte_eth_dev_info device{};
    step(rte_eth_dev_info_get(id, &device), "read the device's limits");
    driver_ = device.driver_name;
    try {
        configuration_ = choose_configuration(device, is_card_, spec_.mtu, workers,
                                              spec_.has_plain_buffers && !eal_may_attach_buffers());
    } catch (const UsageError& error) {
        throw UsageError{fmt::format("port {} {}", name(), error.what())};
    }
    set_queues({configuration_.queues.rx, configuration_.send_queues_used});
    set_mtu(configuration_.port_mtu);
    traits_ = {.burst_multiple = 8,  // vector drivers return nothing for fewer
               .shares_link = is_card_ || driver_ == "net_tap",
               .hashes_like_steering = configuration_.hashes_like_steering};
    longest_frame_ = driver_ == "net_tap" ? configuration_.device_mtu + RTE_ETHER_HDR_LEN + 8 : 0;
    rss_key_.assign(std::max<size_t>(device.hash_key_size, 40) / 2, rss_key_word);
    read_mac();
    step(rte_eth_dev_callback_register(id, RTE_ETH_EVENT_INTR_RESET, note_reset, &needs_reset_),
         "watch for resets");
    configure();
    if (is_memif_client_) {
        // It would log each attempt to connect.
        rte_log_set_level_pattern("pmd.net.memif", RTE_LOG_CRIT);
    }
    if (!run()) {
        log("port {}: waiting for its memif server", name());
    }
    was_up_ = link_up();
    log_denied_server(was_up_);
    if (is_card_) {
        log("port {}: {} on {} queue(s) of {}{}, with an MTU of {}", name(), driver_, queues().rx,
            spec_.device_name(), configuration_.rss_types != 0 ? " under RSS" : "", mtu());
    }
}

void EthdevPort::read_mac() {
    rte_ether_addr address{};
    step(rte_eth_macaddr_get(*id_, &address), "read the MAC address");
    Mac own = load<Mac>(address.addr_bytes);
    if (has_random_mac(driver_) && !spec_.argument("mac")) {
        own = stable_mac(spec_);
    } else if (driver_ == "net_tap") {
        own[0] ^= 4;  // a tap's address is the kernel's, at the other end of the link
    }
    set_mac(own);
}

void EthdevPort::configure() {
    const u16 id = *id_;
    const auto [receive_queues, send_queues] = configuration_.queues;
    rte_eth_dev_info device{};
    step(rte_eth_dev_info_get(id, &device), "read the device's limits");
    rte_eth_conf settings{};
    settings.rxmode.mtu = configuration_.device_mtu;
    settings.rxmode.offloads = configuration_.receive_offloads;
    settings.txmode.offloads = configuration_.send_offloads;
    if (configuration_.rss_types != 0) {
        settings.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
        rte_eth_rss_conf& rss = settings.rx_adv_conf.rss_conf;
        rss.rss_key = reinterpret_cast<u8*>(rss_key_.data());
        rss.rss_key_len = device.hash_key_size;
        rss.rss_hf = configuration_.rss_types;
    }
    open_step(rte_eth_dev_configure(id, receive_queues, send_queues, &settings), "configure");
    // Some cards learn the MTU only from this. Others have no such call, or need none.
    if (const int result = is_card_ ? rte_eth_dev_set_mtu(id, configuration_.device_mtu) : 0;
        result != -ENOTSUP) {
        step(result, fmt::format("set an MTU of {}: lower --mtu", configuration_.device_mtu));
    }

    u16 rx_size = ring_size;
    u16 tx_size = ring_size;
    step(rte_eth_dev_adjust_nb_rx_tx_desc(id, &rx_size, &tx_size), "size the queues");
    const auto socket = static_cast<unsigned>(rte_eth_dev_socket_id(id));
    for (u16 queue = 0; queue < receive_queues; ++queue) {
        step(rte_eth_rx_queue_setup(id, queue, rx_size, socket, nullptr, pool_->get()),
             "set up a receive queue (are there enough --buffers?)");
    }
    for (u16 queue = 0; queue < send_queues; ++queue) {
        step(rte_eth_tx_queue_setup(id, queue, tx_size, socket, nullptr), "set up a send queue");
    }
}

bool EthdevPort::run() {
    const int result = call(rte_eth_dev_start, *id_);
    if (result != 0 && is_memif_client_) {
        return false;
    }
    open_step(result, "start");
    accept_all_frames();
    if (configuration_.rss_types != 0) {
        spread_like_steering();
    }
    running_.store(true, std::memory_order_release);
    return true;
}

// A device that has neither call filters nothing, unless it is a card.
void EthdevPort::accept_all_frames() const {
    const auto has_failed = [&](int result) {
        return result != 0 && (is_card_ || result != -ENOTSUP);
    };
    const int unicast = rte_eth_promiscuous_enable(*id_);
    const int multicast = rte_eth_allmulticast_enable(*id_);
    if (is_card_ && spec_.mac) {
        auto address = std::bit_cast<rte_ether_addr>(*spec_.mac);
        if (const int result = rte_eth_dev_default_mac_addr_set(*id_, &address);
            has_failed(unicast)) {
            step(result, "take the address of --mac, nor be promiscuous");
        }
    }
    if (has_failed(unicast) && spec_.is_in_wire) {
        log("port {}: {} cannot be promiscuous ({}), so this wire misses frames for other MAC "
            "addresses; trust the VF, or use mode = router",
            name(), driver_, rte_strerror(-unicast));
    }
    if (has_failed(multicast) && multicast != -ENOTSUP) {
        log("port {}: {} cannot receive all multicast ({}), so IPv6 neighbour discovery may fail",
            name(), driver_, rte_strerror(-multicast));
    }
}

void EthdevPort::spread_like_steering() const {
    rte_eth_dev_info device{};
    step(rte_eth_dev_info_get(*id_, &device), "read the device's limits");
    std::vector<rte_eth_rss_reta_entry64> table((device.reta_size + 63) / 64, {UINT64_MAX, {}});
    for (size_t bucket = 0; bucket < device.reta_size; ++bucket) {
        table[bucket / 64].reta[bucket % 64] =
            static_cast<u16>(worker_of_bucket(bucket, queues().rx));
    }
    if (table.empty() || rte_eth_dev_rss_reta_update(*id_, table.data(), device.reta_size) != 0) {
        log("port {}: its RSS table is fixed, so some packets must be handed from one worker to "
            "another",
            name());
    }
}

void EthdevPort::watch(TimePoint now, Rcu& workers) {
    // A client that has connected needs a moment to agree with its server. A restart meanwhile can
    // leave DPDK's interrupt thread waiting for a message on the socket that has been closed,
    // and makes a DPDK server panic if it has yet to send its hello.
    constexpr auto memif_handshake = 3s;
    // ena asks for a reset only from a timer, which it arms on the lcore that starts it: this one.
    // This does nothing unless such a driver has set DPDK's timers up.
    rte_timer_manage();
    const bool is_up = link_up();
    log_denied_server(is_up);
    if (std::exchange(was_up_, is_up) != is_up) {
        log("port {}: the link is {}", name(), is_up ? "up" : "down");
    }
    if (is_memif_client_ && running_ && next_restart_ == TimePoint{}) {
        next_restart_ = now + memif_handshake;  // it connected at the start
    }
    const bool resets = needs_reset_;
    if ((!resets && (is_up || !is_memif_client_)) || now < next_restart_) {
        return;
    }
    try {
        constexpr size_t for_memif = 4;  // its socket, its memory and two interrupts
        step(has_free_descriptors(for_memif) ? 0 : -EMFILE, "restart the device");
        restart(resets, workers);
        is_failing_ = false;
    } catch (const std::exception& error) {
        needs_reset_ = resets;
        if (!std::exchange(is_failing_, true)) {
            log("{}; trying again each second", error.what());
        }
    }
    next_restart_ = now + (running_ ? memif_handshake : is_failing_ ? 1s : 0s);
}

// A client retries for ever, and DPDK does not tell a missing server from one that denies access.
void EthdevPort::log_denied_server(bool is_up) {
    const std::string denial = is_up ? "" : why_server_is_denied(spec_);
    if (std::exchange(denial_, denial) != denial && !denial.empty()) {
        log("port {}: {}", name(), denial);
    }
}

void EthdevPort::restart(bool resets, Rcu& workers) {
    running_ = false;
    workers.synchronize();
    needs_reset_ = false;
    if (!resets) {
        step(call(rte_eth_dev_stop, *id_), "stop the device");
        run();
        return;
    }
    const Losses before = losses();
    // It stops the device too. One that has no reset of its own is only set up again.
    if (const int result = rte_eth_dev_reset(*id_); result == -ENOTSUP) {
        step(call(rte_eth_dev_stop, *id_), "stop the device");
    } else {
        step(result, "reset the device");
        earlier_losses_ = before;
    }
    configure();
    run();
    log("port {}: the device asked for a reset, and has been restarted", name());
}

void EthdevPort::stop() {
    if (!id_) {
        return;
    }
    const bool was_running = running_.exchange(false);
    losses();
    const u16 id = *std::exchange(id_, std::nullopt);
    while (rte_eth_dev_callback_unregister(id, RTE_ETH_EVENT_INTR_RESET, note_reset,
                                           &needs_reset_) == -EAGAIN) {
    }
    // Closing a memif server frees its listener, which DPDK's interrupt thread goes on reading.
    const bool stays_open = driver_ == "net_memif" && !is_memif_client_;
    if (stays_open && was_running) {
        remove_socket_file(spec_);
    }
    for (const int result :
         {call(rte_eth_dev_stop, id), stays_open ? 0 : call(rte_eth_dev_close, id)}) {
        if (result != 0 && result != -ENOTSUP) {
            log("port {}: the device did not stop cleanly: {}", name(), rte_strerror(-result));
        }
    }
}

size_t EthdevPort::receive(u16 queue, Packets room, Context& /*context*/) noexcept {
    if (!running_.load(std::memory_order_acquire)) [[unlikely]] {
        return 0;
    }
    const size_t count =
        rte_eth_rx_burst(*id_, queue, as_mbufs(room), static_cast<u16>(room.size()));
    // A virtual device has just copied each frame through this core's cache. A card has not.
    for (Packet* packet : room.first(is_card_ ? count : 0)) {
        rte_prefetch0(packet->frame().data());
    }
    return count;
}

Port::Sent EthdevPort::send(u16 queue, Packets packets, Context& /*context*/) noexcept {
    if (!running_.load(std::memory_order_acquire)) [[unlikely]] {
        return {0, true};
    }
    const size_t count =
        rte_eth_tx_burst(*id_, queue, as_mbufs(packets), static_cast<u16>(packets.size()));
    return {count, count < packets.size() && longest_frame_ != 0 &&
                       packets[count]->pkt_len > longest_frame_};
}

bool EthdevPort::link_up() const {
    rte_eth_link link{};
    return running_ && rte_eth_link_get_nowait(*id_, &link) == 0 &&
           link.link_status == RTE_ETH_LINK_UP;
}

u32 EthdevPort::link_megabits() const {
    rte_eth_link link{};
    const bool is_known = running_ && rte_eth_link_get_nowait(*id_, &link) == 0 &&
                          link.link_speed != RTE_ETH_SPEED_NUM_UNKNOWN;
    return is_known ? link.link_speed : 0;
}

Port::Losses EthdevPort::losses() {
    if (rte_eth_stats stats{}; id_ && !is_failing_ && rte_eth_stats_get(*id_, &stats) == 0) {
        const Losses& earlier = earlier_losses_;
        losses_ = {earlier.rx_missed + stats.imissed, earlier.rx_errors + stats.ierrors,
                   earlier.rx_no_buffer + stats.rx_nombuf, earlier.tx_errors + stats.oerrors};
    }
    return losses_;
}

Port::Statistics EthdevPort::statistics() const {
    const int count = id_ && !is_failing_ ? rte_eth_xstats_get_names(*id_, nullptr, 0) : 0;
    step(count, "list the device's statistics");
    std::vector<rte_eth_xstat_name> names(count);
    std::vector<rte_eth_xstat> values(count);
    Statistics all;
    if (count != 0) {
        step(rte_eth_xstats_get_names(*id_, names.data(), count), "list the device's statistics");
        const int read = rte_eth_xstats_get(*id_, values.data(), count);
        step(read, "read the device's statistics");
        for (const rte_eth_xstat& each : std::span{values}.first(read <= count ? read : 0)) {
            all.emplace_back(names.at(each.id).name, each.value);
        }
    }
    return all;
}

}  // namespace surplus
