#include <fmt/format.h>
#include <fmt/ranges.h>

#include "tools/inspect/inspect.hpp"

namespace surplus {
namespace {

std::string_view verdict_of(const Inspected& frame) {
    return verdict_names[static_cast<size_t>(frame.reception.verdict)];
}

/// The name of the most serious fault, if there is one.
std::string_view reason_of(const Inspected& frame) {
    const FindingInfo* worst = nullptr;
    frame.reception.reading.findings.each([&](Finding finding) {
        if (info(finding).effect > (worst != nullptr ? worst->effect : Effect::none)) {
            worst = &info(finding);
        }
    });
    return frame.cut ? "snap_length" : worst != nullptr ? worst->name : "";
}

std::string_view apc_of(Findings findings) {
    return findings.has(Finding::apc_ok) ? "ok" : findings.has(Finding::apc_bad) ? "bad" : "absent";
}

/// The accepted options, as names with JSON values.
std::vector<std::pair<std::string_view, std::string>> options_of(const Reception& reception) {
    std::vector<std::pair<std::string_view, std::string>> all;
    const Options& options = reception.reading.options;
    if (options.mds) {
        all.emplace_back("mds", fmt::to_string(*options.mds));
    }
    if (options.mrds) {
        all.emplace_back("mrds",
                         fmt::format("[{},{}]", options.mrds->size, options.mrds->segments));
    }
    if (options.req) {
        all.emplace_back("req", fmt::to_string(*options.req));
    }
    if (options.res) {
        all.emplace_back("res", fmt::to_string(*options.res));
    }
    if (options.time) {
        all.emplace_back("time", fmt::format("[{},{}]", options.time->value, options.time->echo));
    }
    std::vector<u16> ids;
    for (Experiments rest = reception.experiments; const auto experiment = rest.next();) {
        ids.push_back(experiment->id);
    }
    if (!ids.empty()) {
        all.emplace_back("exp", fmt::format("[{}]", fmt::join(ids, ",")));
    }
    return all;
}

/// The Kinds of the SAFE options that were passed over.
std::vector<int> unknown_kinds(const Reception& reception) {
    std::vector<int> kinds;
    for (RawOptions rest = reception.all_options; const auto option = rest.next();) {
        if (option->is_unknown()) {
            kinds.push_back(static_cast<int>(option->kind));
        }
    }
    return kinds;
}

}  // namespace

std::string describe_as_text(const Inspected& frame) {
    const Reception& reception = frame.reception;
    const Reading& reading = reception.reading;
    std::string line = fmt::format("{:>6}  {:<9}", frame.number, verdict_of(frame));
    auto out = std::back_inserter(line);
    if (const auto& flow = reception.flow) {
        fmt::format_to(out, "  {}", to_string(*flow));
    } else {
        fmt::format_to(out, "  {} > {}", to_string(frame.addresses.source_address()),
                       to_string(frame.addresses.destination_address()));
    }
    if (reception.verdict == Verdict::deliver) {
        fmt::format_to(out, "  {} bytes", reception.user_data.size());
        for (const auto& [name, value] : options_of(reception)) {
            fmt::format_to(out, "  {}={}", name, value);
        }
    }
    if (const std::vector<int> kinds = unknown_kinds(reception); !kinds.empty()) {
        fmt::format_to(out, "  unknown_kinds=[{}]", fmt::join(kinds, ","));
    }
    reading.findings.each([&](Finding finding) {
        fmt::format_to(out, "  {}", info(finding).name);
        if (finding == Finding::frag) {
            fmt::format_to(out, "(id {:#x}, offset {}{})", reading.frag.id, reading.frag.offset,
                           reading.frag.terminal ? ", terminal" : "");
        }
    });
    if (const auto& option = frame.min_pmtu) {
        fmt::format_to(out, "  min_pmtu={} rtn_pmtu={}{}", option->minimum, option->returned,
                       option->wants_return ? " R" : "");
    }
    return frame.cut ? line + "  cut by the snap length" : line;
}

// Formatted directly, to spare a capture of millions of frames a JSON tree for each. No string
// here comes from the file: each is a name of ours or a formatted address.
std::string describe_as_json(const Inspected& frame) {
    const Reception& reception = frame.reception;
    const Reading& reading = reception.reading;
    std::string line =
        fmt::format(R"({{"frame":{},"verdict":"{}")", frame.number, verdict_of(frame));
    auto out = std::back_inserter(line);
    if (reception.verdict == Verdict::deliver) {
        fmt::format_to(out, R"(,"length":{},"apc":"{}","options":{{)", reception.user_data.size(),
                       apc_of(reading.findings));
        for (const auto& [name, value] : options_of(reception)) {
            fmt::format_to(out, R"({}"{}":{})", line.back() == '{' ? "" : ",", name, value);
        }
        line += '}';
    }
    fmt::format_to(out, R"(,"source":"{}","destination":"{}")",
                   to_string(frame.addresses.source_address()),
                   to_string(frame.addresses.destination_address()));
    if (const auto& flow = reception.flow) {
        fmt::format_to(out, R"(,"source_port":{},"destination_port":{})", flow->source_port,
                       flow->destination_port);
    }
    if (const std::string_view reason = reason_of(frame); !reason.empty()) {
        fmt::format_to(out, R"(,"reason":"{}")", reason);
    }
    line += R"(,"findings":[)";
    reading.findings.each([&](Finding finding) {
        fmt::format_to(out, R"({}"{}")", line.back() == '[' ? "" : ",", info(finding).name);
    });
    line += ']';
    if (const std::vector<int> kinds = unknown_kinds(reception); !kinds.empty()) {
        fmt::format_to(out, R"(,"unknown_kinds":[{}])", fmt::join(kinds, ","));
    }
    if (reading.findings.has(Finding::frag)) {
        fmt::format_to(out, R"(,"frag":{{"id":{},"offset":{},"terminal":{}}})", reading.frag.id,
                       reading.frag.offset, reading.frag.terminal);
    }
    if (const auto& times = reception.pieces.times) {
        fmt::format_to(out, R"(,"frag_time":{{"tsval":[{},{}],"tsecr":[{},{}]}})",
                       times->least.value, times->greatest.value, times->least.echo,
                       times->greatest.echo);
    }
    if (const auto& option = frame.min_pmtu) {
        fmt::format_to(out, R"(,"min_pmtu":{},"rtn_pmtu":{},"r_flag":{})", option->minimum,
                       option->returned, option->wants_return);
    }
    return line + '}';
}

}  // namespace surplus
