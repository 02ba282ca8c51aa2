// The choice of configuration for cards that cannot be emulated. Each is described by what its
// driver's `dev_infos_get` reports in DPDK 22.11. Where that is read from the card, a usual value
// stands here.
#include <filesystem>
#include <fstream>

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
        EXPECT_EQ(chosen.port_mtu, driver.default_mtu) << driver.name;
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
            EXPECT_EQ(choose_configuration(driver.info(), true, 9000, 1).port_mtu, 9000)
                << driver.name;
        } else {
            EXPECT_THROW(choose_configuration(driver.info(), true, driver.largest_mtu + 1, 1),
                         UsageError)
                << driver.name;
        }
    }
}

TEST(EthdevConfiguration, LeavesRoomForTwoTagsOnAFullSizedFrame) {
    // The longest frame that the driver lets in, with its CRC: so many bytes more than the MTU,
    // once that is over 1500, and until then a fixed length.
    struct Receiver {
        Driver driver;
        size_t overhead;
        size_t standard_frame;
    };
    const auto intel = [](const char* name, u32 longest_frame, u16 largest_mtu) {
        return Driver{name, 1, 1, longest_frame, largest_mtu, 0, 1, 0};
    };
    for (const auto& [driver, overhead, standard_frame] :
         {Receiver{intel("net_ixgbe", 15872, 15854), 18, 1518},
          Receiver{intel("net_e1000_igb", 16383, 16361), 22, 1522},
          Receiver{intel("net_e1000_igb_vf", 16383, UINT16_MAX), 26, 1526},
          Receiver{intel("net_igc", 9728, 9702), 26, 1522},
          Receiver{intel("net_e1000_em", 9234, UINT16_MAX), 16384, 1522},
          Receiver{intel("net_i40e", 9728, 9702), 26, 1526},
          Receiver{intel("net_ice", 9728, 9702), 26, 1526},
          Receiver{intel("net_iavf", 9728, 9702), 26, 1526}}) {
        for (const u16 mtu : std::to_array<u16>({1280, 1500, 1501, 9000})) {
            const EthdevConfiguration chosen = choose_configuration(driver.info(), true, mtu, 1);
            const size_t given = chosen.device_mtu;
            EXPECT_GE(given > 1500 ? given + overhead : standard_frame,
                      std::max<size_t>(mtu, 1500) + 26)
                << driver.name << " at " << mtu;
            EXPECT_EQ(chosen.port_mtu, mtu) << driver.name;
        }
    }

    const auto device_mtu = [](const Driver& driver, std::optional<u16> mtu) {
        return choose_configuration(driver.info(), true, mtu, 1).device_mtu;
    };
    EXPECT_EQ(device_mtu(intel("net_ixgbe", 15872, 15854), 15850), 15854);
    EXPECT_EQ(device_mtu(intel("net_e1000_em", 1518, UINT16_MAX), {}), 1500);  // ICH8
    for (const char* name : {"net_ixgbe_vf", "net_i40e", "net_ena", "net_virtio"}) {
        EXPECT_EQ(device_mtu(intel(name, 9728, 9702), {}), 1500) << name;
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

TEST(Obstacles, NameTheDdpPackageUntilIceCanReadOne) {
    namespace fs = std::filesystem;
    std::string folder = testing::TempDir() + "firmware-XXXXXX";
    ASSERT_NE(mkdtemp(folder.data()), nullptr);
    const fs::path usual = folder + "/intel/ice/ddp";
    const fs::path updates = folder + "/updates/intel/ice/ddp";
    const auto fault = [&] { return missing_firmware({.dpdk_driver = "ice"}, folder); };
    const auto says = [&](const std::string& words) { return fault().find(words) != words.npos; };
    EXPECT_TRUE(says("DDP package, " + folder + "/intel/ice/ddp/ice.pkg: install"));
    EXPECT_EQ(missing_firmware({.dpdk_driver = "iavf"}, folder), "");

    fs::create_directories(usual);
    fs::create_directories(updates);
    fs::create_symlink("ice-1.3.36.0.pkg", usual / "ice.pkg");
    std::ofstream{usual / "ice-1.3.30.0.pkg"}.put(0);
    EXPECT_TRUE(says("install"));
    std::ofstream{usual / "ice.pkg.zst"}.put(0);
    EXPECT_TRUE(says("unpack " + folder + "/intel/ice/ddp/ice.pkg.zst"));
    for (const fs::path& file :
         {usual / "ice-1.3.36.0.pkg", updates / "ice.pkg", updates / "ice-40a6b7ffff0c1d28.pkg"}) {
        std::ofstream{file}.put(0);
        EXPECT_EQ(fault(), "") << file;
        fs::remove(file);
    }
    fs::remove_all(folder);
}

}  // namespace
}  // namespace surplus
