// Any lines on the control socket of a running router. Each gets one line of JSON in answer.
#include "control/controller.hpp"
#include "os/text.hpp"
#include "tests/fuzz/target.hpp"

namespace surplus {
namespace {

Controller* start_router() {
    Config config =
        load_config({}, {{"mode", "router", ""},
                         {"port", "a=pcap:tx=/dev/null", ""},
                         {"address", "a=10.0.0.1/24", ""},
                         {"address", "a=fd00::1/64", ""},
                         {"endpoint", "inside=a,local=10.0.0.0/24,remote=0.0.0.0/0", ""}});
    config.eal_arguments = {"--no-telemetry"};
    Ports ports;
    ports.push_back(config.ports.front().open());
    auto* controller = new Controller{std::move(config), std::move(ports)};
    sigset_t none;
    sigemptyset(&none);
    pthread_sigmask(SIG_SETMASK, &none, nullptr);  // so that the fuzzer can be interrupted
    return controller;
}

}  // namespace

void fuzz(Bytes input) {
    static Controller* const controller = start_router();
    const std::string text{input.begin(), input.end()};
    for (const std::string_view request : split(text, '\n')) {
        const std::string line = answer_request(
            request, [](const Command& command) { return controller->execute(command); });
        const Json answer = Json::parse(line);
        require(line.find('\n') + 1 == line.size() &&
                answer.contains("result") != answer.contains("error"));
    }
}

}  // namespace surplus
