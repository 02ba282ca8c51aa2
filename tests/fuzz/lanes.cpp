// Any frame gets the same from a fast lane as from the nodes, alone and among plain ones. The first
// byte chooses the mode and the kernels, the port, and whether the checksums are made right.
#include "tests/fuzz/target.hpp"
#include "tests/simulation/lane_check.hpp"

namespace surplus {

using simulation::LaneCheck;

void fuzz(Bytes input) {
    // There can be one router at a time. It gets the best kernels.
    static auto* const lanes = [] {
        auto* made = new std::deque<LaneCheck>;
        made->emplace_back(LaneCheck::router());
        for (const Kernels& set : available_kernels()) {
            std::vector<std::string> settings = LaneCheck::wire();
            settings.push_back("kernels=" + std::string{set.name});
            made->emplace_back(settings);
        }
        return made;
    }();
    if (input.empty()) {
        return;
    }
    const size_t chosen = (input[0] >> 2) % lanes->size();
    choose_kernels(available_kernels()[chosen != 0 ? chosen - 1 : 0]);
    simulation::Frame frame{input.begin() + 1, input.end()};
    if ((input[0] & 1) != 0) {
        simulation::reseal(frame);
    }
    const auto group = simulation::group_around(frame, frame.size() % 8, input.back());
    require((*lanes)[chosen].difference((input[0] & 2) != 0 ? "b" : "a", group).empty() &&
            !testing::UnitTest::GetInstance()->Failed());
}

}  // namespace surplus
