#include "app/bench/report_file.hpp"

#include <filesystem>
#include <fstream>

#include "app/bench/device_report.hpp"
#include "os/log.hpp"

namespace surplus {
namespace {

bool holds_a_report(const std::filesystem::path& path) {
    std::error_code error;
    return std::filesystem::is_regular_file(path, error) &&
           std::filesystem::file_size(path, error) != 0;
}

}  // namespace

void check_report_file(const std::string& path) {
    std::error_code error;
    const bool existed = std::filesystem::exists(std::filesystem::symlink_status(path, error));
    if (!std::ofstream{path, std::ios::app}) {
        fail("cannot write " + path);
    }
    if (!existed) {
        std::filesystem::remove(path, error);
    }
}

void write_report_file(const std::string& path, const Json& result) {
    std::filesystem::path target = path;
    if (result["interrupted"]) {
        if (result.contains("search") ? result["search"].empty() : result["sent"] == 0) {
            log("the test was interrupted before its first result, so {} is not written", path);
            return;
        }
        if (holds_a_report(target)) {
            target.replace_extension(".partial" + target.extension().string());
            log("the test was interrupted, so {} is kept, and the results are in {}", path,
                target.string());
        }
    }
    const std::string page = html_page(result);
    if (!(std::ofstream{target} << page << std::flush)) {
        fail("cannot write " + target.string());
    }
}

}  // namespace surplus
