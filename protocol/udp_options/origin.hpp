// The origin option, by which one endpoint tells another how a host had sent a datagram.
//
// Reassembly hides the sender's fragment size, and FRAG pieces all have DF. Without this option the
// far endpoint could deliver packets that the links behind it drop, though they carry the sender's
// own. It is an EXP (RFC 9868 §11.10) on the whole datagram, which other receivers pass over.
#pragma once

#include "protocol/udp_options/option_reader.hpp"
#include "protocol/udp_options/option_writer.hpp"

namespace surplus {

struct Origin {
    /// Not registered with IANA.
    static constexpr u16 experiment_id = 0x5355;

    /// The size of the sender's largest IP fragment, or 0 if it sent one packet.
    u16 fragment_size = 0;
    bool dont_fragment = false;

    bool operator==(const Origin&) const = default;
};

/// What follows the ExID. A receiver ignores other flags, and anything that follows.
struct OriginOption {
    static constexpr u16 dont_fragment = 0x8000;

    Be16 fragment_size;
    Be16 flags;

    explicit OriginOption(const Origin& origin) noexcept
        : fragment_size(origin.fragment_size), flags(origin.dont_fragment ? dont_fragment : 0) {}

    Origin value() const noexcept { return {fragment_size, (flags & dont_fragment) != 0}; }
};

/// The set of options that an endpoint adds to a host's datagram.
class AddedOptions {
public:
    enum Option : u16 { apc = 1, req = 2, origin = 4 };

    bool empty() const noexcept { return bits_ == 0; }
    bool has(Option option) const noexcept { return (bits_ & option) != 0; }

    AddedOptions with(Option option, bool is_wanted = true) const noexcept {
        AddedOptions more = *this;
        more.bits_ = static_cast<u16>(bits_ | (is_wanted ? int{option} : 0));
        return more;
    }

    /// The size of a datagram of `udp_length` bytes once they are added.
    size_t size_with(size_t udp_length) const noexcept {
        return empty() ? udp_length
                       : ocs_offset(udp_length) + ocs_size + (has(apc) ? apc_size : 0) +
                             (has(req) ? option_size(sizeof(u32)) : 0) +
                             (has(origin)
                                  ? option_size(sizeof Origin::experiment_id + sizeof(OriginOption))
                                  : 0);
    }

    /// Fills all of `datagram` after `udp_length`. Each of the values is for one of the options.
    void write(MutableBytes datagram, size_t udp_length, u32 crc, u32 token,
               Origin as_sent) const noexcept {
        if (bits_ == apc && datagram.size() == size_with_apc(udp_length)) [[likely]] {
            return write_lone_option(datagram, udp_length, Kind::apc, Be32{crc});
        }
        const OriginOption contents{as_sent};
        const Experiment experiment{Origin::experiment_id, bytes_of(contents)};
        write_surplus(datagram, udp_length,
                      {.options = {.apc = has(apc) ? std::optional{crc} : std::nullopt,
                                   .req = has(req) ? std::optional{token} : std::nullopt},
                       .experiments = {&experiment, has(origin) ? 1U : 0U}});
    }

private:
    u16 bits_ = 0;
};

/// What a datagram has beside the must-support options, on which an endpoint acts itself.
struct OtherOptions {
    std::optional<Origin> origin{};
    bool for_host = false;  ///< There are options that no endpoint would have added.
};

/// For a datagram whose options `read_surplus` has read into `reading`.
inline OtherOptions other_options_of(Datagram datagram, const Reading& reading) noexcept {
    OtherOptions found;
    if (reading.options.apc && datagram.checksummed_area().size() == ocs_size + apc_size) {
        return found;
    }
    for (RawOptions rest{datagram, reading}; const auto option = rest.next();) {
        if (option->kind == Kind::exp && option->experiment().id == Origin::experiment_id &&
            option->experiment().contents.size() >= sizeof(OriginOption)) {
            found.origin = view<OriginOption>(option->experiment().contents).value();
        } else {
            found.for_host |= option->kind > Kind::res;
        }
    }
    return found;
}

}  // namespace surplus
