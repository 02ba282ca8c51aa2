// The file of `--report`. An earlier report there is replaced only by a complete one.
#pragma once

#include "control/json.hpp"

namespace surplus {

/// Throws unless it can be written, which a long test should know before it begins.
void check_report_file(const std::string& path);
/// The page of an interrupted test goes beside an earlier report, or nowhere if it has no results.
void write_report_file(const std::string& path, const Json& result);

}  // namespace surplus
