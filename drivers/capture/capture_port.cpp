#include "drivers/capture/capture_port.hpp"

#include <fmt/core.h>

#include "os/clock.hpp"

namespace surplus {

CapturePort::CapturePort(std::string port_name, u16 port_mtu, const std::string& input,
                         std::string output)
    : Port(std::move(port_name), port_mtu), output_(std::move(output)) {
    traits_.can_wait = true;
    if (!input.empty()) {
        reader_.emplace(input);
        read_ahead();
    }
}

void CapturePort::start(Pool& /*pool*/, unsigned /*workers*/) {
    if (!output_.empty()) {
        writer_.emplace(output_);
    }
}

void CapturePort::stop() {
    if (writer_) {
        writer_->flush();
    }
    if (read_error_) {
        std::rethrow_exception(read_error_);
    }
}

void CapturePort::read_ahead() {
    next_.reset();
    const std::optional<CapturedFrame> frame = reader_->next();
    if (frame && frame->link != LinkType::ethernet) {
        throw std::runtime_error{
            fmt::format("{}: frame {} has link type {}, but a port carries only Ethernet",
                        reader_->input().name(), frame->number, to_string(frame->link))};
    }
    next_ = frame;
}

size_t CapturePort::receive(u16 /*queue*/, Packets room, Context& context) noexcept {
    if (!next_) {
        exhausted_ = true;
        return 0;
    }
    size_t count = 0;
    try {
        for (size_t taken = 0; next_ && taken < room.size(); ++taken, read_ahead()) {
            Packet* spare = context.pool.allocate();
            if (spare == nullptr) {
                break;  // the file can wait
            }
            if (Packet* packet = size_received(*spare, next_->bytes.size(), context)) {
                put(packet->frame(), next_->bytes);
                packet->captured = context.captured = next_->time;
                packet->uncaptured = static_cast<u32>(next_->wire_size - next_->bytes.size());
                room[count++] = packet;
            }
        }
    } catch (...) {
        read_error_ = std::current_exception();
    }
    return count;
}

Port::Sent CapturePort::send(u16 /*queue*/, Packets packets, Context& context) noexcept {
    const TimePoint now = system_now();
    size_t sent = 0;
    for (Packet* packet : packets) {
        if (writer_ &&
            !(context.capture_time
                  ? writer_->write(packet->frame(), context.arrival(*packet), packet->uncaptured)
                  : writer_->write(packet->frame(), now))) {
            failed_ = true;
            break;
        }
        Pool::free(packet);
        ++sent;
    }
    return {sent, sent < packets.size()};
}

}  // namespace surplus
