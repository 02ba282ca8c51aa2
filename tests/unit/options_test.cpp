#include "tests/unit/support.hpp"

namespace surplus::test {
namespace {

Reading read(const Buffer& options, const Buffer& data = text("123456789")) {
    const Buffer packet = packet_with(data, options);
    return verify(packet, walk_ip(packet));
}

/// What is found beside the right OCS.
Findings faults(const Buffer& options, const Buffer& data = text("123456789")) {
    Findings findings = read(options, data).findings;
    findings.remove(Finding::ocs_ok);
    return findings;
}

TEST(Ocs, CoversTheSurplusLengthWithItsPadByte) {
    Buffer udp = Buffer(8) + text("odd") + Buffer(11, 0xff);
    write_surplus(udp, 11, {.options = {.req = 0xc0ffee01}});
    EXPECT_EQ(copy(Bytes{udp}.subspan(11)), hex("00 4aed 0606c0ffee01 0000"));
}

TEST(Ocs, OfZeroIsSentAsAllOnes) {
    // 0x0404 + 0xfbf5 + the length of 6 is 0xffff.
    const Buffer udp = datagram_with({}, hex("0404 fbf5"));
    EXPECT_EQ(view<Be16>(udp, 8), 0xffff);
    EXPECT_EQ(read(hex("0404 fbf5"), {}).options.mds, 0xfbf5);
}

TEST(Ocs, DecidesWhetherOptionsAreRead) {
    const auto findings = [](const Buffer& data, const Buffer& surplus, bool udp_checksum) {
        Buffer packet = ip_packet(Buffer(8) + data + surplus, 8 + data.size());
        if (!udp_checksum) {
            edit<UdpHeader>(packet, 20).checksum = 0;
        }
        return verify(packet, walk_ip(packet)).findings;
    };
    EXPECT_EQ(findings(text("ab"), hex("1234 c002"), true), Finding::ocs_bad);
    EXPECT_EQ(findings(text("ab"), hex("1234 c002"), false), Finding::ocs_bad);
    EXPECT_EQ(findings(text("ab"), hex("0000 c002"), true), Finding::ocs_bad);
    EXPECT_EQ(findings(text("ab"), hex("0000 c002"), false),
              Finding::ocs_unused | Finding::unsafe_option);
    EXPECT_EQ(findings(text("a"), hex("01 fffc"), true), Finding::pad_not_zero);
    EXPECT_EQ(findings(text("a"), hex("00 fffc"), true), Finding::ocs_ok);
    EXPECT_EQ(findings(text("a"), hex("00 ff"), true), Finding::ocs_missing);
    EXPECT_EQ(findings(text("ab"), hex("00"), true), Finding::ocs_missing);
}

TEST(Apc, IsBigEndianAndASwappedOneIsBad) {
    EXPECT_EQ(faults(hex("0206 e3069283")), Finding::apc_ok);
    EXPECT_EQ(faults(hex("0206 839206e3")), Finding::apc_bad | Finding::apc_swapped);
    EXPECT_EQ(faults(hex("0206 e3069284")), Finding::apc_bad);
    EXPECT_EQ(faults(hex("0206 00000000"), {}), Finding::apc_ok);
}

TEST(Apc, OfAnUnknownLengthIsBad) {
    EXPECT_EQ(faults(hex("0207 e3069283 00  0206 e3069283")), Finding::apc_bad);
    EXPECT_EQ(faults(hex("02ff0008 e3069283")), Finding::apc_bad);
    EXPECT_EQ(faults(hex("0205 e30692")), Finding::apc_bad | Finding::option_malformed);
}

TEST(Apc, IsAbsentOnceALaterFaultDiscardsTheOptions) {
    EXPECT_EQ(faults(hex("0206 e3069283 4d01")), Finding::option_malformed);
    EXPECT_EQ(faults(hex("0207 e306928300 4d01")), Finding::option_malformed);
}

TEST(OptionList, WithALengthFaultIsDiscardedWhole) {
    for (const char* bad : {"4d", "4d00", "4d01", "4d05 0000", "4dff", "4dff00", "4dff0003",
                            "4dff0005", "0403 00", "0504 0000", "0605 000000", "0705 000000",
                            "0809 00000000000000", "7f03 00", "7fff0005 00", "0602"}) {
        const Reading reading = read(hex("0606 00000001") + hex(bad));
        EXPECT_EQ(reading.findings, Finding::ocs_ok | Finding::option_malformed) << bad;
        EXPECT_EQ(reading.options, Options{}) << bad;
    }
}

TEST(OptionList, KeepsOnlyTheFirstInstanceEvenIfThatIsTooLong) {
    EXPECT_EQ(read(hex("0404 0001 0404 0002")).options.mds, 1);
    EXPECT_EQ(read(hex("0405 000100 0404 0002 0606 00000003")).options, Options{.req = 3});
    EXPECT_EQ(faults(hex("04ff0006 0001")), Finding::option_skipped);
}

TEST(OptionList, SkipsUnknownSafeKindsInEitherFormat) {
    EXPECT_EQ(read(hex("0902 bfff0005 00 01 0404 0007")).options.mds, 7);
}

TEST(OptionList, MustBeZeroAfterEol) {
    EXPECT_EQ(faults(hex("00") + Buffer(999)), Findings{});
    EXPECT_EQ(faults(hex("00") + Buffer(999) + hex("01")), Finding::eol_not_zero);
    EXPECT_EQ(faults(hex("0000 ffff")), Finding::eol_not_zero);
}

TEST(OptionList, IsDecidedByItsFirstFault) {
    EXPECT_EQ(faults(hex("c002 4d01")), Finding::unsafe_option);
    EXPECT_EQ(faults(hex("0403 00 c002")), Finding::option_malformed);
    EXPECT_EQ(faults(hex("00 c002")), Finding::eol_not_zero);
    EXPECT_EQ(faults(hex("030a 0000 00000000 0000 c002")), Finding::frag_with_data);
    EXPECT_EQ(faults(hex("030b 0000 00000000 0000 00")), Finding::frag_length_bad);
    EXPECT_EQ(faults(hex("0308 0000 00000000")), Finding::frag_length_bad);
    EXPECT_EQ(faults(hex("03ff000c 0000 00000000 0000")), Finding::frag_length_bad);
}

TEST(OptionList, HasAtMost32OptionsAnd64Nops) {
    EXPECT_EQ(faults(repeat(hex("01 01 4d02"), 32) + hex("00")), Findings{});
    EXPECT_EQ(faults(repeat(hex("4d02"), 33)), Finding::option_limit);
    EXPECT_EQ(faults(repeat(hex("01 01 4d02"), 32) + hex("01")), Finding::option_limit);
}

TEST(Verify, LetsAWrongUdpChecksumOutrankTheOptions) {
    Buffer packet = packet_with(text("data"), hex("c002"));
    packet[29] ^= 1;
    EXPECT_EQ(verify(packet, walk_ip(packet)).findings, Finding::udp_checksum_bad);
}

TEST(Verify, DropsABadIpv4HeaderChecksum) {
    Buffer packet = packet_with(text("data"), {});
    packet[8] ^= 1;
    EXPECT_EQ(verify(packet, walk_ip(packet)).findings, Finding::ip_checksum_bad);
}

TEST(Verify, TakesAZeroChecksumOverIpv6OnlyOnConfiguredPorts) {
    Buffer packet = packet_with(text("data"), {}, some_flow(Family::ipv6));
    edit<UdpHeader>(packet, 40).checksum = 0;
    const auto findings = [&](PortRange ports) {
        return verify(packet, walk_ip(packet), {&ports, 1}).findings;
    };
    EXPECT_EQ(findings({1000, 1999}), Finding::udp_checksum_zero);
    EXPECT_EQ(findings({2000, 2000}), Finding::ocs_ok);
}

TEST(Options, ComeBackAsTheyWereWritten) {
    std::mt19937 random{9868};
    const auto word = [&] { return static_cast<u32>(random()); };
    const auto maybe = [&](auto value) {
        return word() % 2 == 0 ? std::optional{value} : std::nullopt;
    };
    TestReceiver receive;
    for (int round = 0; round < 3000; ++round) {
        const Buffer data = noise(random, word() % 300);
        // Around 250 bytes of contents the format changes.
        const std::array contents{noise(random, word() % 20), noise(random, 245 + word() % 12)};
        const std::array<Experiment, 2> experiments{{{1, contents[0]}, {0xbeef, contents[1]}}};
        const OptionList list{
            .options = {maybe(crc32c(data)), maybe(static_cast<u16>(word())),
                        maybe(Mrds{static_cast<u16>(word()), static_cast<u8>(word())}),
                        maybe(word()), maybe(word()), maybe(Timestamp{word(), word()})},
            .experiments = std::span{experiments}.first(word() % 3)};
        const size_t length = 8 + data.size();
        Buffer udp = Buffer(8) + data;
        udp.resize(size_with_options(length, list) + word() % 3 * (word() % 50), 0xaa);
        write_surplus(udp, length, list);

        Reception got =
            receive(ip_packet(udp, length, {some_flow(static_cast<Family>(round % 2))}));
        ASSERT_EQ(got.reading.findings,
                  list.options.apc ? Finding::ocs_ok | Finding::apc_ok : Finding::ocs_ok);
        ASSERT_EQ(got.reading.options, list.options);
        ASSERT_EQ(copy(got.user_data), data);
        for (const Experiment& written : list.experiments) {
            const Experiment back = got.experiments.next().value();
            ASSERT_EQ(back.id, written.id);
            ASSERT_EQ(copy(back.contents), copy(written.contents));
        }
        ASSERT_FALSE(got.experiments.next());
    }
}

}  // namespace
}  // namespace surplus::test
