#pragma once

#include <nlohmann/json.hpp>

namespace surplus {

/// Objects keep their fields in the order in which they were set.
using Json = nlohmann::ordered_json;

inline Json some_fields(const Json& row, std::initializer_list<const char*> names) {
    Json part;
    for (const char* name : names) {
        part[name] = row.at(name);
    }
    return part;
}

/// One line. Names and paths need not be UTF-8, but JSON must.
inline std::string to_line(const Json& json) {
    return json.dump(-1, ' ', false, Json::error_handler_t::replace);
}

}  // namespace surplus
