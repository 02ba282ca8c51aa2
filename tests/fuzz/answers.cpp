// Any answer of an SCTP or a QUIC server.
#include "tests/fuzz/target.hpp"
#include "tools/probe/quic_packets.hpp"
#include "tools/probe/sctp_association.hpp"

void surplus::fuzz(Bytes input) {
    // The same chunks in each state, under a common header that is believed.
    sctp::Association association{1, 9, 1};
    sctp::Buffer packet{0, 9, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0};
    packet.insert(packet.end(), input.begin(), input.end());
    for (int round = 0; round < 3; ++round) {
        require(association.receive(packet).reply.size() % 4 == 0);
        if (round == 1) {
            association.shut_down();
        }
    }
    association.has_sent(input);
    sctp::Association::token_in(input);

    static const quic::Keys keys{std::array<u8, 8>{}, quic::Keys::Sender::server};
    quic::open(input, keys);
    quic::read_retry(input, {});
    for (const auto [first, last] : quic::read_frames(input).acknowledged) {
        require(first <= last);
    }
    const quic::Initial sent{.number = 7, .frames = {input.begin(), input.end()}};
    require(quic::open(quic::seal(sent, 0, keys), keys).value_or(quic::Initial{}).frames ==
            sent.frames);
}
