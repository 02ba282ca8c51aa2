// The graph makes of any frames what its reference does, with each instruction set. The first byte
// chooses the role and the kernels, the port, and whether the checksums are made right. The rest is
// a frame. It goes twice among plain ones, the second time with a byte changed, as a datagram's
// next piece might.
#include "tests/fuzz/target.hpp"
#include "tests/simulation/reference.hpp"

namespace surplus {

using simulation::ReferenceCheck;

void fuzz(Bytes input) {
    // There can be one router at a time.
    static auto* const checks = [] {
        using enum ReferenceCheck::Role;
        auto* made = new std::deque<ReferenceCheck>;
        for (const auto role : {router, wire, wire_with_rules}) {
            made->emplace_back(role, kernels().name);
        }
        return made;
    }();
    // Traffic under a rule is meant to change.
    constexpr std::array<u8, 4> rules_address{100, 64, 9, 9};
    if (input.size() < 3 || !std::ranges::search(input, rules_address).empty()) {
        return;
    }
    choose_kernels(available_kernels()[(input[0] >> 4) % available_kernels().size()]);
    simulation::Frame frame{input.begin() + 1, input.end()};
    simulation::Frame changed = frame;
    changed[frame[0] % frame.size()] += frame[1];
    if ((input[0] & 1) != 0) {
        simulation::reseal(frame);
        simulation::reseal(changed);
    }
    auto frames = simulation::group_around(frame, frame.size() % 8, input.back());
    frames.push_back(changed);
    ReferenceCheck& check = (*checks)[(input[0] >> 2 & 3) % checks->size()];
    require(check.difference((input[0] & 2) != 0 ? "b" : "a", frames).empty() &&
            !testing::UnitTest::GetInstance()->Failed());
}

}  // namespace surplus
