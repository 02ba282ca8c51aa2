#include "protocol/kernels/kernels.hpp"

#include <algorithm>
#include <numeric>
#include <random>
#include <string>
#include <vector>

#include <gtest/gtest.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <unistd.h>

#include "protocol/kernels/joined_sums.hpp"
#include "protocol/kernels/sets.hpp"

namespace surplus {
namespace {

/// Some bytes, and their sums.
struct Summed {
    Bytes bytes;
    u32 crc = 0;
    u16 sum = 0;
};

/// Both sums by their definitions, a byte at a time so that every prefix is known on the way.
class PlainSums {
public:
    explicit PlainSums(Bytes bytes = {}) {
        for (const u8 byte : bytes) {
            add(byte);
        }
    }

    void add(u8 byte) {
        sum_ += size_++ % 2 == 0 ? byte * 256U : byte;
        sum_ = (sum_ & 0xffff) + (sum_ >> 16);
        crc_ ^= byte;
        for (int bit = 0; bit < 8; ++bit) {
            crc_ = (crc_ >> 1) ^ (crc_ & 1) * 0x82f63b78;
        }
    }

    Summed of(Bytes bytes) const { return {bytes, ~crc_, static_cast<u16>(sum_)}; }

private:
    size_t size_ = 0;
    u32 sum_ = 0;
    u32 crc_ = 0xffffffff;
};

Summed plain_sums(Bytes bytes) {
    return PlainSums(bytes).of(bytes);
}

/// Random bytes between two pages that fault when read.
class FencedBytes {
public:
    explicit FencedBytes(size_t at_least) : size_((at_least + page_ - 1) / page_ * page_) {
        EXPECT_NE(mapping_, MAP_FAILED);
        EXPECT_EQ(mprotect(bytes().data(), size_, PROT_READ | PROT_WRITE), 0);
        std::ranges::generate(
            bytes(), [random = std::mt19937(9868)]() mutable { return static_cast<u8>(random()); });
    }
    FencedBytes(const FencedBytes&) = delete;
    FencedBytes& operator=(const FencedBytes&) = delete;
    ~FencedBytes() { munmap(mapping_, size_ + 2 * page_); }

    MutableBytes bytes() const { return {static_cast<u8*>(mapping_) + page_, size_}; }

private:
    size_t page_ = static_cast<size_t>(sysconf(_SC_PAGESIZE));
    size_t size_;
    void* mapping_ = mmap(nullptr, size_ + 2 * page_, PROT_NONE, MAP_PRIVATE | MAP_ANON, -1, 0);
};

/// The available sets, with both tunings of AVX-512 whichever this processor prefers.
std::vector<Kernels> runnable_sets() {
    std::vector<Kernels> sets(available_kernels().begin(), available_kernels().end());
#ifdef __x86_64__
    if (sets.back().name == "avx512") {
        sets.back() = kernel::avx512_set;
        sets.push_back(kernel::avx512_hybrid_set);
        sets.back().name = "avx512hybrid";
    }
#endif
    return sets;
}

class KernelSet : public testing::TestWithParam<Kernels> {
protected:
    static testing::AssertionResult computes(const std::vector<Summed>& expected) {
        const Kernels& set = GetParam();
        std::vector<Bytes> payloads(expected.size());
        std::ranges::transform(expected, payloads.begin(), &Summed::bytes);
        std::vector<u32> crcs(expected.size(), 0xa5a5a5a5);
        set.crc_burst(payloads, crcs.data());
        for (size_t i = 0; i < expected.size(); ++i) {
            const auto [bytes, crc, sum] = expected[i];
            const std::pair<const char*, bool> checks[] = {
                {"sum", set.sum(bytes) == sum},
                {"crc32c", set.crc32c(bytes) == crc},
                {"sums", set.sums(bytes).sum == sum && set.sums(bytes).crc == crc},
                {"crc_burst", crcs[i] == crc},
            };
            for (const auto& [function, right] : checks) {
                if (!right) {
                    return testing::AssertionFailure()
                           << function << " is wrong for payload " << i << " of " << expected.size()
                           << ": " << bytes.size() << " bytes at "
                           << static_cast<const void*>(bytes.data());
                }
            }
        }
        return testing::AssertionSuccess();
    }
};

TEST_P(KernelSet, GivesThePublishedValues) {
    const std::array<u8, 9> digits{'1', '2', '3', '4', '5', '6', '7', '8', '9'};
    EXPECT_TRUE(computes({{digits, 0xe3069283, 0x09d5}}));

    // RFC 1071 §3
    const std::array<u8, 8> example{0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7};
    EXPECT_EQ(GetParam().sum(example), 0xddf2);

    // RFC 3720 §B.4
    std::array<u8, 32> block{};
    EXPECT_TRUE(computes({{block, 0x8a9136aa, 0}}));
    block.fill(0xff);
    EXPECT_TRUE(computes({{block, 0x62a8ab43, 0xffff}}));
    std::iota(block.begin(), block.end(), u8{0});
    EXPECT_TRUE(computes({{block, 0x46dd794e, 0xf100}}));
}

TEST_P(KernelSet, AcceptsEmptyPayloadsWithNullData) {
    const std::array<u8, 200> longer{1};
    EXPECT_TRUE(computes({Summed{}}));
    EXPECT_TRUE(computes({{}, plain_sums(longer), {}}));
}

TEST_P(KernelSet, MatchesTheDefinitionsAtEveryLengthAndAlignment) {
    const FencedBytes memory(4096);
    for (size_t alignment = 0; alignment < 64; ++alignment) {
        const Bytes bytes = memory.bytes().subspan(128 + alignment);
        PlainSums plain;
        std::vector<Summed> prefixes;
        for (size_t size = 0; size <= 2048; plain.add(bytes[size++])) {
            prefixes.push_back(plain.of(bytes.first(size)));
        }
        ASSERT_TRUE(computes(prefixes));
    }
}

TEST_P(KernelSet, LosesNoCarryInLongPayloads) {
    const FencedBytes memory(66'000);
    const auto check = [&] {
        for (const size_t size : {2049U, 4096U, 8999U, 9000U, 32'769U, 65'534U, 65'535U}) {
            EXPECT_TRUE(computes({plain_sums(memory.bytes().subspan(42, size))}));
        }
    };
    check();
    std::ranges::fill(memory.bytes(), 0xff);
    check();
    std::ranges::fill(memory.bytes(), 0);
    check();
}

TEST_P(KernelSet, SumsToZeroOnlyWhenEveryByteIsZero) {
    for (const int fill : {0x00, 0xff}) {
        for (size_t size = 0; size <= 300; ++size) {
            const std::vector<u8> bytes(size, static_cast<u8>(fill));
            ASSERT_TRUE(computes({plain_sums(bytes)}));
        }
    }
}

TEST_P(KernelSet, TakesASingleBufferLongerThanAnyDatagram) {
    std::vector<u8> bytes(300'001, 0xff);
    bytes[200'000] = 0x12;
    const Summed expected = plain_sums(bytes);
    EXPECT_EQ(GetParam().sum(bytes), expected.sum);
    EXPECT_EQ(GetParam().crc32c(bytes), expected.crc);
}

TEST_P(KernelSet, HandlesMixedBurstsOfEverySize) {
    const FencedBytes memory(16'384);
    std::mt19937 random(1071);
    for (const size_t longest : {22U, 33U, 66U, 300U, 1500U}) {
        for (size_t count = 0; count <= 70; ++count) {
            std::vector<Summed> burst(count);
            for (Summed& each : burst) {
                const size_t limit = random() % 64 == 0 ? 9000 : longest;
                const size_t offset = random() % 4096;
                each = plain_sums(memory.bytes().subspan(offset, random() % (limit + 1)));
            }
            ASSERT_TRUE(computes(burst));
        }
    }
}

TEST_P(KernelSet, ReadsNothingPastEitherEnd) {
    const FencedBytes memory(4096);
    for (size_t size = 0; size <= 1024; ++size) {
        ASSERT_TRUE(computes({plain_sums(memory.bytes().first(size))}));
        ASSERT_TRUE(computes({plain_sums(memory.bytes().last(size))}));
    }
}

TEST_P(KernelSet, JoinsTheSumsOfPartsInAnyOrder) {
    const Kernels& usual = kernels();
    choose_kernels(GetParam());
    const FencedBytes memory(65'535);
    std::mt19937 random(3720);
    for (int round = 0; round < 300; ++round) {
        const Bytes whole = memory.bytes().first(random() % (round % 10 == 0 ? 65'536 : 3000));
        std::vector<std::pair<size_t, size_t>> parts;
        for (size_t at = 0; at < whole.size(); at += parts.back().second) {
            parts.emplace_back(at, random() % (whole.size() - at + 1));
        }
        std::ranges::shuffle(parts, random);
        JoinedSums joined;
        for (const auto& [offset, size] : parts) {
            joined.add(offset, size, GetParam().sums(whole.subspan(offset, size)));
        }
        const Summed expected = plain_sums(whole);
        EXPECT_EQ(std::tuple(joined.size(), joined.sums().crc, joined.sums().sum),
                  std::tuple(whole.size(), expected.crc, expected.sum));
    }
    choose_kernels(usual);
}

INSTANTIATE_TEST_SUITE_P(Runnable, KernelSet, testing::ValuesIn(runnable_sets()),
                         [](const auto& instance) {
                             std::string name(instance.param.name);
                             std::erase_if(name, [](char c) { return std::isalnum(c) == 0; });
                             return name;
                         });

TEST(KernelChoice, RunsFromThePortableSetToTheOneInUse) {
    EXPECT_EQ(available_kernels().front().name, "portable");
#ifdef __aarch64__
    EXPECT_EQ(kernels().name == "neon+crc32", (getauxval(AT_HWCAP) & HWCAP_CRC32) != 0);
#endif
    EXPECT_EQ(&available_kernels().back(), &kernels());
}

}  // namespace
}  // namespace surplus
