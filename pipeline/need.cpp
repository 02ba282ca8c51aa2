#include "pipeline/need.hpp"

namespace surplus {
namespace {

constinit std::array<std::string_view, 32> need_names{};
constinit u32 needs_declared = 0;

}  // namespace

u32 Need::declare(std::string_view name, Inherited inherited) noexcept {
    need_names.at(needs_declared) = name;
    const u32 bit = 1U << needs_declared++;
    inherited_bits |= inherited == Inherited::yes ? bit : 0;
    return bit;
}

std::string Needs::names() const {
    std::string text;
    for (u32 index = 0; index < needs_declared; ++index) {
        if ((bits_ >> index & 1) != 0) {
            text.append(text.empty() ? "" : ", ").append(need_names[index]);
        }
    }
    return text;
}

}  // namespace surplus
