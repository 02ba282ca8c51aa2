#include <surplus/dplpmtud.hpp>

#include "os/random.hpp"
#include "protocol/dplpmtud/machine.hpp"
#include "protocol/dplpmtud/tokens.hpp"

namespace surplus::dplpmtud {
namespace {

TimePoint instant(Discovery::Clock::time_point time) noexcept {
    return TimePoint{time.time_since_epoch()};
}

}  // namespace

struct Discovery::Impl {
    Impl(const Settings& given, Family family, u16 link_mtu)
        : settings(given), machine(settings, family, link_mtu), base(base_plpmtu(family)) {}

    Settings settings;
    Machine machine;
    u16 base;
    Tokens tokens{random_value<u64>()};
};

Discovery::Discovery(Family family, u16 link_mtu, Clock::time_point now, const Settings& settings)
    : impl_(std::make_unique<Impl>(settings, family, link_mtu)) {
    impl_->machine.start(instant(now));
}

Discovery::Discovery(Discovery&& other) noexcept = default;
Discovery& Discovery::operator=(Discovery&& other) noexcept = default;
Discovery::~Discovery() = default;

Discovery::Clock::time_point Discovery::deadline() const noexcept {
    return Clock::time_point{impl_->machine.deadline().since_origin()};
}

std::optional<Probe> Discovery::poll(Clock::time_point now) noexcept {
    return now < deadline() ? std::nullopt
                            : impl_->machine.poll(instant(now), impl_->tokens.next());
}

bool Discovery::on_answer(u32 token, Clock::time_point now, Hints hints) noexcept {
    return impl_->machine.on_answer(token, instant(now), hints);
}

bool Discovery::on_ptb(std::optional<u32> token, size_t mtu, Clock::time_point now) noexcept {
    return impl_->machine.on_ptb(token, mtu, instant(now));
}

void Discovery::on_data(Clock::time_point now) noexcept {
    impl_->machine.on_data(instant(now));
}

void Discovery::on_loss(Clock::time_point now) noexcept {
    impl_->machine.suspect(instant(now));
}

void Discovery::on_link_mtu(u16 link_mtu, Clock::time_point now) noexcept {
    impl_->machine.on_link_mtu(link_mtu, instant(now));
}

State Discovery::state() const noexcept {
    return impl_->machine.state();
}

u16 Discovery::size() const noexcept {
    const u16 usable = impl_->machine.usable_size();
    return usable != 0 ? usable : std::min(impl_->machine.size(), impl_->base);
}

Duration Discovery::rtt() const noexcept {
    return impl_->machine.rtt();
}

}  // namespace surplus::dplpmtud
