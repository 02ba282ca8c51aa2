// An interface's tc hooks, which other programs use too.
#pragma once

#include <optional>

#include "drivers/linux/interface.hpp"

namespace surplus {

enum class TcHook : u8 { ingress, egress };

struct TcFilter {
    u32 priority;
    u32 handle;
};

/// Returns whether the interface had none.
bool add_clsact(const Interface& interface) noexcept;
/// Leaves it while it has any filter, since that is another program's.
void remove_clsact(const Interface& interface);

/// Adds a qdisc, or changes or replaces the one that is there. Throws if the kernel refuses.
void set_qdisc(const Interface& interface, u32 parent, u32 handle, std::string_view kind,
               Bytes options);

/// These return 0, or an error that is negated. `attach_filter` replaces a filter that is there.
int attach_filter(const Interface& interface, TcHook hook, TcFilter filter, int program) noexcept;
int detach_filter(const Interface& interface, TcHook hook, TcFilter filter) noexcept;
int find_filter(const Interface& interface, TcHook hook, TcFilter filter) noexcept;

/// A program at a hook, ahead of the filters that are there.
///
/// From Linux 6.6 it is attached through a link, which ends with the process. Before that it is a
/// filter, which a crash leaves behind.
class TcProgram : Pinned {
public:
    TcProgram(const Interface& interface, TcHook hook, int program);
    ~TcProgram();

    /// Removes what a crash has left.
    static void remove_leftovers(const Interface& interface);

private:
    void attach_as_filter(int program);

    const Interface& interface_;
    TcHook hook_;
    Fd link_;
    std::optional<TcFilter> filter_;
};

}  // namespace surplus
