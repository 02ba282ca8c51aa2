// The results of testing another device: as JSON, and from that as text or as a page.
#pragma once

#include "control/json.hpp"
#include "tools/tester/throughput.hpp"

namespace surplus {

/// `is_tagged` says whether the frames' order is known.
Json report_trial(const Trial& trial, bool is_tagged);
/// `link` is in bits a second, or 0.
Json report_throughput(const Throughput& found, FrameSize size, double link);
/// The size that was sent, and how many such frames the link can carry.
Json report_size(FrameSize size, double link);
Json report_pauses(const Pauses& pauses);

/// The date and the link, in sentences.
std::string describe_conditions(const Json& result);
/// The size of the frames of a single run, in a sentence.
std::string describe_size(const Json& result);

/// The table of a single run, and that of a search. Their field names are the column headings.
Json summarize_run(const Json& result);
Json summarize_search(const Json& result);
/// What a reader must know about the result, in sentences.
std::vector<std::string> remarks_on(const Json& result);

/// Throws unless the file of `--report` can be written. A long test checks that before it begins.
void check_report_file(const std::string& path);
/// Writes one self-contained HTML page. An interrupted test never overwrites an earlier report.
void write_report_file(const std::string& path, const Json& result);

}  // namespace surplus
