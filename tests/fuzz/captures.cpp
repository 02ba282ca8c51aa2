// Any file, read as `inspect` reads it.
#include "drivers/capture/capture_reader.hpp"
#include "protocol/reassembly/receiver.hpp"
#include "tests/fuzz/target.hpp"

void surplus::fuzz(Bytes input) {
    constexpr size_t memory = ReassemblyLimits::least_memory;
    static Receiver receiver{{{memory, memory}}, [](Layer, Loss) {}};
    try {
        CaptureReader reader{file_with(input)};
        while (const std::optional<CapturedFrame> frame = reader.next()) {
            // A copy, so that a read past the frame's end is seen.
            const std::vector<u8> bytes{frame->bytes.begin(), frame->bytes.end()};
            if (const std::optional<Headers> headers = walk_captured(bytes, frame->link)) {
                receiver.receive(bytes, *headers, frame->time);
            }
        }
    } catch (const std::runtime_error& error) {
        require(std::string_view{error.what()}.find("/proc/self/fd/") != std::string::npos);
    }
    receiver.expire(never);
}
