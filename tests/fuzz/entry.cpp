#include "tests/fuzz/target.hpp"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name
extern "C" int LLVMFuzzerTestOneInput(const surplus::u8* data, size_t size) {
    surplus::fuzz({data, size});
    return 0;
}
