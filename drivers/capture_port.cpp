#include "drivers/capture_port.hpp"

#include <fmt/core.h>

namespace surplus {

CapturePort::CapturePort(std::string port_name, u16 port_mtu, const std::string& input,
                         std::string output)
    : Port(std::move(port_name), port_mtu), output_(std::move(output)) {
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
                        reader_->input().name(), frame->number, static_cast<u16>(frame->link))};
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
        for (; next_ && count < room.size(); read_ahead()) {
            Packet* packet = context.pool.allocate();
            if (packet == nullptr) {
                break;  // the file can wait
            }
            if (next_->bytes.size() > packet->capacity()) {
                context.counters.add(Counter::rx_packets);
                context.drop(*packet, Counter::drop_rx_too_long);
                continue;
            }
            put(packet->resize(next_->bytes.size()), next_->bytes);
            packet->captured = next_->time;
            room[count++] = packet;
        }
    } catch (...) {
        read_error_ = std::current_exception();
    }
    return count;
}

size_t CapturePort::send(u16 /*queue*/, Packets packets, Context& context) noexcept {
    const Time now = std::chrono::system_clock::now().time_since_epoch();
    size_t sent = 0;
    for (Packet* packet : packets) {
        if (writer_ &&
            !writer_->write(packet->frame(), context.capture_time ? packet->captured : now)) {
            write_failed_ = true;
            break;
        }
        Pool::free(packet);
        ++sent;
    }
    return sent;
}

}  // namespace surplus
