// The choice of configuration for cards that cannot be emulated. Each is described by what its
// driver's `dev_infos_get` reports in DPDK 22.11. Where that is read from the card, a usual value
// stands here.
#include <gtest/gtest.h>
#include <rte_ethdev.h>

#include "drivers/ethdev/configuration.hpp"
#include "drivers/pci/obstacles.hpp"
#include "os/error.hpp"

namespace surplus {
namespace {

constexpr u64 plain_ip = RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_IPV6;
constexpr u64 tcp = RTE_ETH_RSS_NONFRAG_IPV4_TCP | RTE_ETH_RSS_NONFRAG_IPV6_TCP;
constexpr u64 udp = RTE_ETH_RSS_NONFRAG_IPV4_UDP | RTE_ETH_RSS_NONFRAG_IPV6_UDP;
constexpr u64 sctp = RTE_ETH_RSS_NONFRAG_IPV4_SCTP | RTE_ETH_RSS_NONFRAG_IPV6_SCTP;
constexpr u64 other_ip = RTE_ETH_RSS_FRAG_IPV4 | RTE_ETH_RSS_FRAG_IPV6 |
                         RTE_ETH_RSS_NONFRAG_IPV4_OTHER | RTE_ETH_RSS_NONFRAG_IPV6_OTHER;

struct Driver {
    const char* name;
    u16 receive_queues;
    u16 send_queues;
    u32 longest_frame;
    u16 largest_mtu;
    u64 offered;
    // What is expected for three workers.
    u16 queues;
    u64 rss_types;
    u16 default_mtu = 1500;

    rte_eth_dev_info info() const {
        rte_eth_dev_info device{};
        device.driver_name = name;
        device.max_rx_queues = receive_queues;
        device.max_tx_queues = send_queues;
        device.max_rx_pktlen = longest_frame;
        device.max_mtu = largest_mtu;
        device.flow_type_rss_offloads = offered;
        return device;
    }
};

constexpr u64 ixgbe_extras =
    RTE_ETH_RSS_IPV6_EX | RTE_ETH_RSS_IPV6_TCP_EX | RTE_ETH_RSS_IPV6_UDP_EX;
constexpr u64 all_intel = plain_ip | other_ip | tcp | udp | sctp;
constexpr u64 mlx5 = RTE_ETH_RSS_IP | RTE_ETH_RSS_UDP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_ESP |
                     RTE_ETH_RSS_L3_SRC_ONLY | RTE_ETH_RSS_L3_DST_ONLY | RTE_ETH_RSS_L4_SRC_ONLY |
                     RTE_ETH_RSS_L4_DST_ONLY;

constexpr std::array drivers = std::to_array<Driver>({
    {"net_ixgbe", 128, 64, 15872, 15854, plain_ip | tcp | udp | ixgbe_extras, 3,
     plain_ip | RTE_ETH_RSS_IPV6_EX},
    {"net_i40e", 64, 64, 9728, 9702, other_ip | tcp | udp | sctp | RTE_ETH_RSS_L2_PAYLOAD, 3,
     other_ip | tcp | udp | sctp},
    {"net_ice", 64, 64, 9728, 9702, all_intel | RTE_ETH_RSS_L2_PAYLOAD, 3, plain_ip | other_ip},
    {"net_iavf", 256, 256, 9728, 9702, all_intel, 3, plain_ip | other_ip},
    {"mlx5_pci", 1024, 1024, 65536, UINT16_MAX, mlx5, 3, RTE_ETH_RSS_IP},
    {"net_ena", 2, 2, 9234, 9216, tcp | udp, 2, tcp | udp},
    {"net_gve", 4, 4, 65535, 1500, 0, 1, 0},
    {"net_e1000_em", 2, 2, 9234, UINT16_MAX, 0, 1, 0},
    {"net_vmxnet3", 16, 8, 16384, 9000, plain_ip | tcp, 2, plain_ip},
    {"net_virtio", 4, 4, 9728, 1460, 0, 3, 0, 1460},
});

TEST(EthdevConfiguration, FollowsWhatEachDriverReports) {
    for (const Driver& driver : drivers) {
        const EthdevConfiguration chosen = choose_configuration(driver.info(), true, {}, 3);
        EXPECT_EQ(std::tuple(chosen.queues.rx, chosen.queues.tx, chosen.send_queues_used,
                             chosen.rss_types),
                  std::tuple(driver.queues, driver.queues, driver.queues, driver.rss_types))
            << driver.name;
        EXPECT_EQ(std::tuple(chosen.port_mtu, chosen.device_mtu),
                  std::tuple(driver.default_mtu, driver.default_mtu))
            << driver.name;
        EXPECT_EQ(choose_configuration(driver.info(), true, {}, 1).rss_types, 0) << driver.name;
    }
}

TEST(EthdevConfiguration, FreesFastOnlyOnACardThatOffersItAndGetsPlainBuffers) {
    constexpr u64 fast_free = RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE;
    rte_eth_dev_info device = drivers[0].info();
    EXPECT_EQ(choose_configuration(device, true, {}, 1, true).send_offloads, 0);
    device.tx_offload_capa = fast_free | RTE_ETH_TX_OFFLOAD_MULTI_SEGS;
    EXPECT_EQ(choose_configuration(device, true, {}, 1, true).send_offloads, fast_free);
    EXPECT_EQ(choose_configuration(device, true, {}, 1, false).send_offloads, 0);
    EXPECT_EQ(choose_configuration(device, false, {}, 1, true).send_offloads, 0);
    for (const char* plain : {"0000:03:00.0", "net_memif0,role=server", "net_af_xdp0,iface=a"}) {
        EXPECT_FALSE(may_attach_buffers(plain)) << plain;
    }
    for (const char* other : {"0000:03:00.0,mprq_en=1", "net_memif0,zero-copy=yes",
                              "net_vhost0,iface=a,ext-buffer=1", "net_ring0"}) {
        EXPECT_TRUE(may_attach_buffers(other)) << other;
    }
}

TEST(EthdevConfiguration, TrustsTheHashOnlyOfCardsThatTakeTheAddressesAlone) {
    std::vector<std::string_view> trusted;
    for (const Driver& driver : drivers) {
        rte_eth_dev_info device = driver.info();
        EXPECT_EQ(choose_configuration(device, true, {}, 3).receive_offloads, 0) << driver.name;
        device.rx_offload_capa = RTE_ETH_RX_OFFLOAD_RSS_HASH | RTE_ETH_RX_OFFLOAD_SCATTER;
        EXPECT_FALSE(choose_configuration(device, true, {}, 1).hashes_like_steering) << driver.name;
        if (const auto chosen = choose_configuration(device, true, {}, 3);
            chosen.hashes_like_steering) {
            trusted.emplace_back(driver.name);
            EXPECT_EQ(chosen.receive_offloads, RTE_ETH_RX_OFFLOAD_RSS_HASH) << driver.name;
        }
    }
    EXPECT_EQ(trusted, (std::vector<std::string_view>{"net_ixgbe", "mlx5_pci"}));
}

TEST(EthdevConfiguration, RefusesAnMtuBeyondTheDevice) {
    for (const Driver& driver : drivers) {
        if (driver.largest_mtu >= 9000) {
            EXPECT_EQ(choose_configuration(driver.info(), true, 9000, 1).device_mtu, 9000)
                << driver.name;
        } else {
            EXPECT_THROW(choose_configuration(driver.info(), true, driver.largest_mtu + 1, 1),
                         UsageError)
                << driver.name;
        }
    }
}

TEST(EthdevConfiguration, ServesEveryQueueOfAVhostGuestAndSendsOnItsFirst) {
    const Driver vhost{"net_vhost", 4, 4, UINT32_MAX, UINT16_MAX, 0, 0, 0};
    const EthdevConfiguration chosen = choose_configuration(vhost.info(), false, {}, 2);
    EXPECT_EQ(std::tuple(chosen.queues.rx, chosen.queues.tx, chosen.send_queues_used),
              std::tuple(4, 4, 1));
}

TEST(EthdevConfiguration, KnowsHowMuchOfABufferEachCardUses) {
    for (const char* driver : {"e1000", "ixgbe", "i40e", "vmxnet3"}) {
        EXPECT_TRUE(card_fits_frame(driver, 1500, 2048)) << driver;
        EXPECT_FALSE(card_fits_frame(driver, 2048 - RTE_ETHER_HDR_LEN, 2048)) << driver;
        EXPECT_TRUE(card_fits_frame(driver, 9000, 25 << 10)) << driver;
    }
    EXPECT_FALSE(card_fits_frame("ixgbe", 9000, 9215));
    EXPECT_TRUE(card_fits_frame("ixgbe", 9000, 9216));
    EXPECT_FALSE(card_fits_frame("e1000", 9000, 16383));
    EXPECT_TRUE(card_fits_frame("e1000", 9000, 16384));
    EXPECT_TRUE(card_fits_frame("vmxnet3", 9000, 9216));
    EXPECT_FALSE(card_fits_frame("vmxnet3", 1500, 16384));
}

TEST(Obstacles, AreNoneForACardThatKeepsItsKernelDriverAndAllForOneUnderNoIommu) {
    const Machine bare{.can_lock_memory = true};
    EXPECT_EQ(obstacle_to("a", Card{.kernel_driver = "mlx5_core"}, bare), "");
    EXPECT_EQ(obstacle_to("a", Card{.kernel_driver = "vfio-pci", .vfio_group = "7"}, bare), "");
    const Card unsafe{.kernel_driver = "vfio-pci", .vfio_group = "noiommu-0"};
    EXPECT_NE(obstacle_to("a", unsafe, bare).find("hugepages"), std::string::npos);
    EXPECT_NE(obstacle_to("a", unsafe, {.free_hugepage_bytes = 1}).find("CAP_SYS_ADMIN"),
              std::string::npos);
    EXPECT_EQ(obstacle_to("a", unsafe, {.free_hugepage_bytes = 1, .has_sys_admin = true}), "");
}

}  // namespace
}  // namespace surplus
