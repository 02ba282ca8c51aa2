// The peer for FRAG reassembly: DPDK's own reassembly of IPv4 fragments, with rte_raw_cksum over
// the bytes that an OCS would cover. It forwards from the first port to the second, and takes only
// EAL arguments.
#include <array>
#include <csignal>
#include <cstdio>
#include <span>

#include <rte_cycles.h>
#include <rte_ethdev.h>
#include <rte_ip_frag.h>

namespace {

constexpr uint16_t burst_size = 32;
volatile std::sig_atomic_t stopping = 0;

bool start_port(uint16_t port, rte_mempool* pool) {
    const rte_eth_conf configuration{};
    return rte_eth_dev_configure(port, 1, 1, &configuration) == 0 &&
           rte_eth_rx_queue_setup(port, 0, 1024, 0, nullptr, pool) == 0 &&
           rte_eth_tx_queue_setup(port, 0, 1024, 0, nullptr) == 0 && rte_eth_dev_start(port) == 0;
}

int forward(void* table) {
    rte_ip_frag_death_row expired{};
    unsigned long sums = 0;
    while (stopping == 0) {
        std::array<rte_mbuf*, burst_size> burst;
        const uint16_t received = rte_eth_rx_burst(0, 0, burst.data(), burst_size);
        const uint64_t now = rte_rdtsc();
        uint16_t whole = 0;
        for (rte_mbuf* frame : std::span{burst}.first(received)) {
            frame->l2_len = sizeof(rte_ether_hdr);
            frame->l3_len = sizeof(rte_ipv4_hdr);
            auto* ip = rte_pktmbuf_mtod_offset(frame, rte_ipv4_hdr*, sizeof(rte_ether_hdr));
            sums += rte_raw_cksum(ip + 1, rte_be_to_cpu_16(ip->total_length) - sizeof *ip);
            if (rte_mbuf* packet = rte_ipv4_frag_reassemble_packet(
                    static_cast<rte_ip_frag_tbl*>(table), &expired, frame, now, ip)) {
                burst[whole++] = packet;
            }
        }
        rte_eth_tx_burst(1, 0, burst.data(), whole);
        rte_ip_frag_free_death_row(&expired, 3);
    }
    std::printf("the sums add up to %lu\n", sums);
    return 0;
}

}  // namespace

int main(int argc, char** argv) {
    if (rte_eal_init(argc, argv) < 0) {
        return 2;
    }
    std::signal(SIGINT, [](int) { stopping = 1; });
    rte_mempool* pool =
        rte_pktmbuf_pool_create("pool", 16383, 256, 0, RTE_MBUF_DEFAULT_BUF_SIZE, 0);
    rte_ip_frag_tbl* table = rte_ip_frag_table_create(4096, 16, 4096, 2 * rte_get_tsc_hz(), 0);
    if (pool == nullptr || table == nullptr || !start_port(0, pool) || !start_port(1, pool)) {
        std::fputs("cannot set up two ports\n", stderr);
        return 1;
    }
    rte_eal_remote_launch(forward, table, rte_get_next_lcore(rte_lcore_id(), 1, 1));
    while (stopping == 0) {
        rte_delay_us_sleep(100'000);
    }
    rte_eal_mp_wait_lcore();
}
