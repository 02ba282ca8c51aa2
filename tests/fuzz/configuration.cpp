// Any configuration file is accepted, or refused as a wrong usage.
#include "control/config/config.hpp"
#include "tests/fuzz/target.hpp"

void surplus::fuzz(Bytes input) {
    try {
        const Config config = load_config(file_with(input), {});
        require(!config.ports.empty() && check_reload(config, config).empty());
    } catch (const UsageError& error) {
        require(*error.what() != 0);
    }
}
