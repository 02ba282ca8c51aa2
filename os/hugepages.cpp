#include "os/hugepages.hpp"

#include <filesystem>
#include <fstream>

namespace surplus {

std::vector<HugepagePool> hugepage_pools() {
    std::vector<HugepagePool> pools;
    std::error_code ignored;
    for (const auto& entry :
         std::filesystem::directory_iterator{"/sys/kernel/mm/hugepages", ignored}) {
        const std::string name = entry.path().filename();  // hugepages-2048kB
        HugepagePool& pool =
            pools.emplace_back(HugepagePool{std::stoul(name.substr(name.find('-') + 1)) << 10, 0});
        std::ifstream{entry.path() / "free_hugepages"} >> pool.free_pages;
    }
    return pools;
}

}  // namespace surplus
