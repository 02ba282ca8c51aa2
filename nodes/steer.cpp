// Hands each IP packet to the worker that owns its flow, unless it is there already.
#include "nodes/nodes.hpp"
#include "pipeline/steering.hpp"

namespace surplus::nodes {
namespace {

class Steer final : public Node {
public:
    Steer(Context& worker, Exchange& exchange)
        : Node(worker, "steer"), exchange_(exchange), leaving_(exchange.workers()) {
        for (size_t bucket = 0; bucket < rss_buckets; ++bucket) {
            owners_[bucket] = static_cast<u8>(worker_of_bucket(bucket, exchange.workers()));
        }
    }

    [[gnu::flatten]] void process(Burst& burst) noexcept override {
        const unsigned self = context().worker;
        burst.filter([&](Packet& packet) {
            const unsigned owner =
                packet.headers.is_ip() ? owners_[rss_bucket(packet.frame(), packet.headers)] : self;
            if (owner != self) {
                Batch& batch = leaving_[owner];
                batch.packets[batch.size++] = &packet;
                if (batch.size == batch.packets.size()) {
                    flush(owner);
                }
            }
            return owner == self;
        });
        for (unsigned owner = 0; owner < leaving_.size(); ++owner) {
            flush(owner);
        }
    }

private:
    struct Batch {
        std::array<Packet*, 64> packets;
        size_t size;
    };

    void flush(unsigned owner) noexcept {
        if (Batch& batch = leaving_[owner]; batch.size != 0) {
            exchange_.send(context(), owner, {batch.packets.data(), std::exchange(batch.size, 0)});
        }
    }

    Exchange& exchange_;
    std::array<u8, rss_buckets> owners_{};
    std::vector<Batch> leaving_;
};

}  // namespace

NodePtr steer(Context& context, Exchange& exchange) {
    return std::make_unique<Steer>(context, exchange);
}

}  // namespace surplus::nodes
