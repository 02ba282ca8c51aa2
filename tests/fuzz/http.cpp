// Any request on the metrics port. Each gets a whole response, and a stranger never gets addresses.
#include "control/config/config_values.hpp"
#include "control/web/http_server.hpp"
#include "tests/fuzz/target.hpp"

namespace surplus {

void fuzz(Bytes input) {
    static const std::vector<HttpPage> pages{
        {"/paths.json", json_content_type, [](const HttpRequest& request, bool) {
             return to_string(parse_prefix(request.parameter("address")));
         }}};
    static const HttpAccess access{{parse_prefix("192.0.2.0/24")}, {"box"}};
    const std::string head = std::string{input.begin(), input.end()} + "\r\n\r\n";
    const std::string response = answer_http(head, pages, [&](const HttpRequest& request) {
        require(!access.shows_addresses(request, parse_ip("198.51.100.1"), parse_ip("192.0.2.1")));
        require(request.host.find_first_of("\r\n") == std::string_view::npos);
        return access.shows_addresses(request, parse_ip("::ffff:192.0.2.2"),
                                      parse_ip("::ffff:192.0.2.1"));
    });
    const size_t body = response.find("\r\n\r\n") + 4;
    const std::string length = "Content-Length: " + std::to_string(response.size() - body) + "\r\n";
    require(response.find(length) < body || (head.starts_with("HEAD ") && body == response.size()));
}

}  // namespace surplus
