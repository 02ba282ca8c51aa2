#include <surplus/dplpmtud.hpp>

#include "os/random.hpp"
#include "protocol/dplpmtud/machine.hpp"
#include "protocol/dplpmtud/tokens.hpp"

namespace surplus::dplpmtud {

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
    impl_->machine.start(now.time_since_epoch());
}

Discovery::Discovery(Discovery&& other) noexcept = default;
Discovery& Discovery::operator=(Discovery&& other) noexcept = default;
Discovery::~Discovery() = default;

Discovery::Clock::time_point Discovery::deadline() const noexcept {
    return Clock::time_point{impl_->machine.deadline()};
}

std::optional<Probe> Discovery::poll(Clock::time_point now) noexcept {
    return now < deadline() ? std::nullopt
                            : impl_->machine.poll(now.time_since_epoch(), impl_->tokens.next());
}

bool Discovery::on_answer(u32 token, Clock::time_point now, Hints hints) noexcept {
    return impl_->machine.on_answer(token, now.time_since_epoch(), hints);
}

bool Discovery::on_ptb(std::optional<u32> token, size_t mtu, Clock::time_point now) noexcept {
    return impl_->machine.on_ptb(token, mtu, now.time_since_epoch());
}

void Discovery::on_data(Clock::time_point now) noexcept {
    impl_->machine.on_data(now.time_since_epoch());
}

void Discovery::on_loss(Clock::time_point now) noexcept {
    impl_->machine.suspect(now.time_since_epoch());
}

void Discovery::on_link_mtu(u16 link_mtu, Clock::time_point now) noexcept {
    impl_->machine.on_link_mtu(link_mtu, now.time_since_epoch());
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
