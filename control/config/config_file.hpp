#pragma once

#include "control/config/config.hpp"

namespace surplus {

/// The `key = value` lines of an INI file, as any editor may have saved it. They refer to `path`.
/// Throws `UsageError`.
std::vector<Setting> read_config_file(const std::string& path, const Keys& keys);

}  // namespace surplus
