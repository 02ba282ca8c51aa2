#pragma once

#include <cstddef>
#include <vector>

namespace surplus {

struct HugepagePool {
    size_t page_size;
    size_t free_pages;
};

/// One for each size that the kernel has.
std::vector<HugepagePool> hugepage_pools();

}  // namespace surplus
