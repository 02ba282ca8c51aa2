#include "pipeline/lcore_count.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cctype>
#include <cstring>

#include <rte_config.h>

namespace surplus {
namespace {

/// Counts the lcores in a list such as "0,2-5" or "(0-3)@(0,1),4@2". CPUs follow an @.
size_t count_listed_lcores(const char* list) noexcept {
    size_t count = 0;
    while (*list != '\0') {
        if (*list == '@') {
            list += std::strcspn(list, list[1] == '(' ? ")" : ",");
        } else if (std::isdigit(static_cast<unsigned char>(*list)) != 0) {
            char* end = nullptr;
            const size_t first = std::strtoul(list, &end, 10);
            const size_t last = *end == '-' ? std::strtoul(end + 1, &end, 10) : first;
            count += std::max(first, last) - std::min(first, last) + 1;
            list = end;
        } else {
            ++list;
        }
    }
    return count;
}

}  // namespace

size_t count_lcores(const std::vector<std::string>& arguments) {
    size_t count = 0;
    for (size_t at = 0; at < arguments.size(); ++at) {
        const std::string& word = arguments[at];
        const bool stands_alone = word == "-l" || word == "-c" || word == "--lcores";
        const std::string& value =
            stands_alone && at + 1 < arguments.size() ? arguments[at + 1] : word;
        if (word.starts_with("-l") || word.starts_with("--lcores")) {
            count += count_listed_lcores(value.c_str());
        } else if (word.starts_with("-c")) {
            for (const char digit : value.substr(stands_alone ? 0 : 2)) {
                count += std::popcount(std::strtoul(std::array{digit, '\0'}.data(), nullptr, 16));
            }
        }
    }
    return std::min<size_t>(count, RTE_MAX_LCORE);
}

}  // namespace surplus
