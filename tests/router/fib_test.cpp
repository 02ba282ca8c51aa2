#include "nodes/router/fib.hpp"

#include <random>
#include <thread>

#include "tests/simulation/harness.hpp"

namespace surplus::simulation {
namespace {

/// A FIB beside a plain list of the same prefixes, which all lie around one address.
class FibAndList : public testing::TestWithParam<const char*> {
protected:
    Address near() {
        Address address = base;
        const size_t bits = 8 * address.bytes().size();
        for (size_t bit = chance() % (bits + 1); bit < bits; bit += 1 + chance() % 24) {
            address.octets[bit / 8] ^= static_cast<u8>(0x80 >> bit % 8);
        }
        return address;
    }

    Fib::Match longest_match(const Address& address, size_t shorter_than = SIZE_MAX) const {
        Fib::Match best;
        for (const auto& [prefix, value] : list) {
            if (prefix.contains(address) && prefix.length < shorter_than &&
                prefix.length >= best.length) {
                best = {value, prefix.length};
            }
        }
        return best;
    }

    void add(const Prefix& prefix, Fib::Value value) {
        fib.reserve(Fib::tables_for(prefix));
        fib.set(prefix, list[prefix] = value);
    }

    void remove(Prefix prefix) {
        list.erase(prefix);
        fib.remove(prefix, longest_match(prefix.address, prefix.length));
        fib.reclaim();
    }

    const Pool& dpdk = shared_pool();
    Rcu rcu{1};
    Fib fib{rcu};
    std::map<Prefix, Fib::Value> list;
    const Address base = *Address::parse(GetParam());
    std::mt19937 chance{1};
};

TEST_P(FibAndList, AgreeAfterEveryChangeAndAllTablesComeBack) {
    for (size_t step = 0; step < 3000; ++step) {
        Prefix prefix =
            Prefix{near(), static_cast<u8>(chance() % (8 * base.bytes().size() + 1))}.network();
        if (chance() % 300 < list.size()) {
            prefix = std::next(list.begin(), static_cast<int>(chance() % list.size()))->first;
            remove(prefix);
        } else {
            add(prefix, static_cast<Fib::Value>(1 + chance() % (Fib::values - 1)));
        }
        for (const Address& address : {prefix.address, near(), near(), near()}) {
            ASSERT_EQ(fib.look_up(address), longest_match(address).value) << to_string(address);
        }
    }
    EXPECT_NE(fib.tables_in_use(), 0);
    while (!list.empty()) {
        remove(list.begin()->first);
    }
    EXPECT_EQ(fib.tables_in_use(), 0);
    EXPECT_EQ(fib.look_up(base), Fib::Value{});
}

TEST_P(FibAndList, ATableIsNotReusedUnderAReader) {
    add(host_prefix(base), Fib::Value{1});
    const size_t tables = fib.tables_in_use();
    rcu.online(0);
    remove(host_prefix(base));
    EXPECT_EQ(fib.tables_in_use(), tables);
    rcu.between_walks(0);
    fib.reclaim();
    EXPECT_EQ(fib.tables_in_use(), 0);
}

TEST_P(FibAndList, AReaderFindsTheOldRouteOrTheNewOne) {
    Address other = base;
    other.octets[0] ^= 1;
    add(Prefix{base, 16}.network(), Fib::Value{1});
    std::atomic<size_t> wrong = 0;
    std::atomic<size_t> lookups = 0;
    const std::jthread reader{[&](const std::stop_token& stop) {
        for (rcu.online(0); !stop.stop_requested(); rcu.between_walks(0), ++lookups) {
            const Fib::Value found = fib.look_up(base);
            wrong += found != Fib::Value{1} && found != Fib::Value{2};
        }
    }};
    for (size_t step = 0; step < 2000 || lookups < 100000; ++step) {
        for (const auto& [address, value] :
             {std::pair{base, Fib::Value{2}}, {other, Fib::Value{3}}}) {
            add(host_prefix(address), value);
            remove(host_prefix(address));
        }
    }
    EXPECT_EQ(wrong, 0);
}

INSTANTIATE_TEST_SUITE_P(BothVersions, FibAndList,
                         testing::Values("10.20.30.40", "2001:db8:77:88::99"));

}  // namespace

}  // namespace surplus::simulation
