#include "drivers/host/lane_gate.hpp"

#include <linux/pkt_sched.h>
#include <poll.h>

#include "drivers/host/stack_writer.hpp"
#include "drivers/linux/netlink.hpp"
#include "drivers/linux/tc.hpp"
#include "os/log.hpp"

namespace surplus {

LaneGate::LaneGate(const Interface& tap, int other_tap) : tap_(tap), other_tap_(other_tap) {}

LaneGate::~LaneGate() {
    wanted_ |= stopping;
    wanted_.notify_one();
}

// Nobody waits for the samples in lane 0, so that stays open.
void LaneGate::start() {
    try {
        for (u32 lane = 1; lane < divert_lanes; ++lane) {
            fill(lane);
        }
    } catch (const std::exception& error) {
        return log(
            "a full link will not slow the senders that are helped, since that needs the "
            "module sch_tbf: {}",
            error.what());
    }
    thread_ = std::jthread{[this] {
        for (u32 lanes = 0; (lanes & stopping) == 0; lanes = wanted_.exchange(0)) {
            try {
                for (; lanes != 0; lanes &= lanes - 1) {
                    fill(std::countr_zero(lanes));
                    // The qdisc would otherwise wait until its own rate has brought the tokens.
                    StackWriter::write_to_lane(other_tap_, std::countr_zero(lanes));
                }
            } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the tap is gone
            }
            wanted_.wait(0);
        }
    }};
}

// A bucket that is filled before the ring is empty must have been read in full, or the ring grows.
void LaneGate::note_read(size_t lane, int fd, Packets packets) noexcept {
    for (const Packet* packet : packets) {
        bytes_read_[lane] += packet->data_len;
    }
    pollfd ring{fd, POLLIN, 0};
    if (lane != 0 && bytes_read_[lane] >= bucket_size / 2 &&
        (bytes_read_[lane] >= bucket_size || poll(&ring, 1, 0) == 0)) {
        bytes_read_[lane] = 0;
        wanted_ |= 1U << lane;
        wanted_.notify_one();
    }
}

void LaneGate::fill(u32 lane) const {
    constexpr u32 bytes_per_second = 8000;
    struct Attributes {
        nlattr parameters_header{sizeof(nlattr) + sizeof(tc_tbf_qopt), TCA_TBF_PARMS};
        tc_tbf_qopt parameters{};
        nlattr burst_header{sizeof(nlattr) + sizeof(u32), TCA_TBF_BURST};
        u32 burst = bucket_size;
    } options;
    options.parameters.rate.linklayer = TC_LINKLAYER_ETHERNET;
    options.parameters.rate.rate = bytes_per_second;
    options.parameters.limit = queue_size * ethernet_mtu;
    set_qdisc(tap_, root_handle + lane + 1, root_handle * (lane + 2), "tbf", native_bytes(options));
}

}  // namespace surplus
