// Answers the DPLPMTUD probes to the router's own addresses.
#include "nodes/router/nodes.hpp"

namespace surplus::nodes {
namespace {

class AnswerProbe final : public Node {
public:
    AnswerProbe(Context& worker, ProbeResponder& responder)
        : Node(worker, {.name = "answer_probe",
                        .serves = need::answer_probe,
                        .outcomes = {{.keeps = Needs::none(), .asks = need::route_own}}}),
          responder_(responder),
          output_(worker) {}

    void process(Burst& burst) noexcept override {
        output_.rewrite(burst, [&](Packet& packet) {
            responder_.answer(output_, packet, packet.frame(), packet.headers,
                              *reading_of(packet).options.req);
            context().consume(packet);
        });
    }

private:
    ProbeResponder& responder_;
    Output output_;
};

}  // namespace

NodePtr answer_probe(Context& context, ProbeResponder& responder) {
    return std::make_unique<AnswerProbe>(context, responder);
}

}  // namespace surplus::nodes
