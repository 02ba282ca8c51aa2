#pragma once

#include <optional>

#include <termios.h>

#include "os/handle.hpp"

namespace surplus {

/// Makes each key on the terminal readable at once, and unseen, for as long as it lives. It does
/// nothing unless standard input is a terminal that has this process in its foreground.
class Keyboard : Pinned {
public:
    Keyboard() noexcept {
        if (termios mode{}; !is_in_background() && tcgetattr(fd, &mode) == 0) {
            before_ = mode;
            mode.c_lflag &= ~(ICANON | ECHO);
            mode.c_cc[VMIN] = 1;
            tcsetattr(fd, TCSANOW, &mode);
        }
    }

    ~Keyboard() {
        if (before_ && !is_in_background()) {
            tcsetattr(fd, TCSANOW, &*before_);
        }
    }

    static constexpr int fd = STDIN_FILENO;

    bool is_there() const noexcept { return before_.has_value(); }

    /// Once `fd` is readable. Nothing if the terminal has gone.
    static std::optional<char> take() noexcept {
        char key = 0;
        return read(fd, &key, 1) == 1 ? std::optional{key} : std::nullopt;
    }

private:
    static bool is_in_background() noexcept {
        const pid_t foreground = tcgetpgrp(fd);
        return foreground > 0 && foreground != getpgrp();
    }

    std::optional<termios> before_;
};

}  // namespace surplus
