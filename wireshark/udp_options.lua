-- Decodes UDP Options (RFC 9868) in Wireshark and tshark, by the rules in docs/options.md.
--
-- Copy it to your personal Lua plugins folder, or run `tshark -X lua_script:udp_options.lua`.
-- It is a post-dissector, because Wireshark's UDP dissector hands on only the user data.

local protocol = Proto("udpopt", "UDP Options")

local EOL, NOP, APC, FRAG, MDS, MRDS, REQ, RES, TIME, EXP, UNSAFE = 0, 1, 2, 3, 4, 5, 6, 7, 8, 127, 192
local UDP_HEADER, MAX_LENGTH, MAX_OPTIONS, MAX_NOPS, MAX_PIECES, TIMEOUT = 8, 65535, 32, 64, 255, 2

local kind_names = {
    [EOL] = "EOL", [NOP] = "NOP", [APC] = "APC", [FRAG] = "FRAG", [MDS] = "MDS", [MRDS] = "MRDS",
    [REQ] = "REQ", [RES] = "RES", [TIME] = "TIME", [9] = "AUTH", [EXP] = "EXP", [192] = "UCMP",
    [193] = "UENC", [254] = "UEXP",
}

local fields = {}
local function field(make, name, ...)
    fields[name] = make("udpopt." .. name, ...)
end
field(ProtoField.string, "verdict", "Verdict")
field(ProtoField.string, "fault", "Fault")
field(ProtoField.uint16, "data_length", "User data length")
field(ProtoField.uint16, "ocs", "OCS", base.HEX)
field(ProtoField.string, "ocs.status", "OCS status")
field(ProtoField.uint8, "kind", "Kind", base.DEC, kind_names)
field(ProtoField.uint16, "length", "Length")
field(ProtoField.uint32, "apc", "CRC32c", base.HEX)
field(ProtoField.string, "apc.status", "APC status")
field(ProtoField.uint16, "frag.start", "Frag. Start")
field(ProtoField.uint32, "frag.id", "Identification", base.HEX)
field(ProtoField.uint16, "frag.offset", "Frag. Offset")
field(ProtoField.uint16, "frag.rdos", "RDOS")
field(ProtoField.bytes, "frag.data", "Fragment data")
field(ProtoField.framenum, "frag.piece", "Piece in frame")
field(ProtoField.framenum, "frag.reassembled_in", "Reassembled in frame")
field(ProtoField.bytes, "data", "Reassembled user data")
field(ProtoField.uint16, "mds", "MDS")
field(ProtoField.uint16, "mrds.size", "MRDS size")
field(ProtoField.uint8, "mrds.segments", "MRDS segments")
field(ProtoField.uint32, "req", "REQ token", base.HEX_DEC)
field(ProtoField.uint32, "res", "RES token", base.HEX_DEC)
field(ProtoField.uint32, "time.tsval", "TSval")
field(ProtoField.uint32, "time.tsecr", "TSecr")
field(ProtoField.uint16, "exp.id", "ExID", base.HEX_DEC)
field(ProtoField.bytes, "contents", "Contents")
protocol.fields = fields

local warning = ProtoExpert.new("udpopt.warning", "A receiver finds a fault here", expert.group.PROTOCOL,
                                expert.severity.WARN)
protocol.experts = {warning}

-- The options of fixed length: for each, its fields with their sizes.
local layouts = {
    [APC] = {{"apc", 4}},
    [MDS] = {{"mds", 2}},
    [MRDS] = {{"mrds.size", 2}, {"mrds.segments", 1}},
    [REQ] = {{"req", 4}},
    [RES] = {{"res", 4}},
    [TIME] = {{"time.tsval", 4}, {"time.tsecr", 4}},
}
local frag_layout = {{"frag.start", 2}, {"frag.id", 4}, {"frag.offset", 2}}
local terminal_layout = {{"frag.start", 2}, {"frag.id", 4}, {"frag.offset", 2}, {"frag.rdos", 2}}
local exp_layout = {{"exp.id", 2}}

local discards = {ocs_bad = true, ocs_missing = true, pad_not_zero = true, option_malformed = true,
                  eol_not_zero = true, frag_with_data = true}

-- Bytes are Lua strings here, and offsets count from 0.

local function number(bytes, at, size)
    local value = 0
    for i = at + 1, at + size do
        value = value * 256 + bytes:byte(i)
    end
    return value
end

local function sums_to_ones(bytes, total)
    for i = 1, #bytes, 2 do
        total = total + bytes:byte(i) * 256 + (bytes:byte(i + 1) or 0)
    end
    return total % 0xffff == 0
end

local crc_table = {}
for byte = 0, 255 do
    local crc = byte
    for _ = 1, 8 do
        crc = bit.bxor(bit.rshift(crc, 1), bit.band(crc, 1) * 0x82f63b78)
    end
    crc_table[byte] = crc
end

local function crc32c(bytes)
    local crc = bit.bnot(0)
    for i = 1, #bytes do
        crc = bit.bxor(bit.rshift(crc, 8), crc_table[bit.band(bit.bxor(crc, bytes:byte(i)), 0xff)])
    end
    return bit.bnot(crc) % 0x100000000
end

-- Reading --------------------------------------------------------------------------------------

local function layout_size(layout)
    local size = 2
    for _, part in ipairs(layout) do
        size = size + part[2]
    end
    return size
end

local function decode(option, udp, layout)
    option.layout, option.values = layout, {}
    local at = option.at + option.header
    for _, part in ipairs(layout) do
        option.values[part[1]] = number(udp, at, part[2])
        at = at + part[2]
    end
end

local function read_frag(reading, option, udp)
    if option.header ~= 2 or (option.size ~= 10 and option.size ~= 12) then
        return "frag_length_bad"
    elseif reading.length > UDP_HEADER then
        return "frag_with_data"
    elseif reading.frag then
        return "frag_malformed"
    end
    decode(option, udp, option.size == 12 and terminal_layout or frag_layout)
    reading.frag = option.values
    reading.stop = reading.frag["frag.start"]
    if reading.stop < option.at + option.size or reading.stop > #udp then
        return "frag_out_of_range"
    end
end

local function read_option(reading, option, udp)
    local layout = layouts[option.kind]
    if option.kind == FRAG then
        return read_frag(reading, option, udp)
    elseif option.kind == EXP then
        if option.size < option.header + 2 then
            return "option_malformed"
        end
        decode(option, udp, exp_layout)
    elseif layout and option.size < layout_size(layout) then
        return "option_malformed"
    elseif layout and not reading.first[option.kind] then
        reading.first[option.kind] = option
        if option.header == 2 and option.size == layout_size(layout) then
            decode(option, udp, layout)
        end
    end
end

-- Returns the first fault, if there is one.
local function read_list(reading, udp, at)
    local nops, count = 0, 0
    while at < reading.stop do
        local room = reading.stop - at
        local option = {kind = udp:byte(at + 1), at = at, header = 1, size = 1}
        table.insert(reading.options, option)
        if option.kind == EOL then
            option.size = room
            return udp:sub(at + 1, reading.stop):find("[^%z]") and "eol_not_zero" or nil
        elseif option.kind >= UNSAFE then
            return "unsafe_option"
        elseif option.kind == NOP then
            nops = nops + 1
        else
            count = count + 1
        end
        if nops > MAX_NOPS or count > MAX_OPTIONS then
            return "option_limit"
        elseif option.kind ~= NOP then
            local header = room >= 2 and udp:byte(at + 2) == 255 and 4 or 2
            local size = room < header and math.huge or number(udp, at + header / 2, header / 2)
            reading.short_apc = option.kind == APC and size < 6
            if size < header or size > room then
                return "option_malformed"
            end
            option.header, option.size = header, size
            local fault = read_option(reading, option, udp)
            if fault then
                return fault
            end
        end
        at = at + option.size
    end
end

local function piece_fault(fault, frag, size)
    if fault then
        return discards[fault] and "frag_malformed" or fault
    end
    local rdos, offset = frag["frag.rdos"], frag["frag.offset"]
    frag.offset = rdos and offset == 0 and UDP_HEADER or offset
    frag.stop = frag.offset + size - frag["frag.start"]
    if frag.offset < UDP_HEADER or frag.stop > MAX_LENGTH or (rdos and (rdos < UDP_HEADER or rdos > frag.stop)) then
        return "frag_out_of_range"
    end
end

-- What a receiver makes of a datagram's surplus area.
local function read_surplus(udp)
    local length = number(udp, 4, 2)
    local at = length + length % 2
    local reading = {length = length, stop = #udp, options = {}, first = {}}
    if length == #udp then
        return reading
    elseif at + 2 > #udp then
        reading.fault = "ocs_missing"
    elseif at > length and udp:byte(at) ~= 0 then
        reading.fault = "pad_not_zero"
    elseif number(udp, at, 2) == 0 then
        reading.ocs = number(udp, 6, 2) == 0 and "unused" or "bad"
    else
        reading.ocs = sums_to_ones(udp:sub(at + 1), #udp - length) and "ok" or "bad"
    end
    if reading.ocs then
        reading.ocs_at = at
        reading.fault = reading.ocs == "bad" and "ocs_bad" or read_list(reading, udp, at + 2)
    end
    local apc = reading.first[APC]
    if reading.frag then
        reading.fault = piece_fault(reading.fault, reading.frag, #udp)
    elseif reading.fault then
        reading.apc = reading.short_apc and "bad" or nil
    elseif apc then
        reading.apc = apc.values and apc.values.apc == crc32c(udp:sub(UDP_HEADER + 1, length)) and "ok" or "bad"
    end
    return reading
end

-- Reassembly -----------------------------------------------------------------------------------

local sets, outcomes = {}, {}

function protocol.init()
    sets, outcomes = {}, {}
end

local function clash(set, piece)
    if piece.alone and #set > 0 then
        return "frag_out_of_range"
    end
    for _, held in ipairs(set) do
        if held.offset == piece.offset and held.data == piece.data and held.rdos == piece.rdos then
            return "frag_duplicate"
        elseif math.max(held.offset, piece.offset) < math.min(held.stop, piece.stop) then
            return "frag_overlap"
        end
    end
    if set.rdos and piece.rdos then
        return "frag_overlap"
    elseif (set.rdos and piece.stop > set.reach) or (piece.rdos and piece.stop < set.reach) then
        return "frag_out_of_range"
    elseif #set == MAX_PIECES then
        return "frag_too_many"
    end
end

local function join(set, udp)
    table.sort(set, function(one, other) return one.offset < other.offset end)
    local parts = {udp:sub(1, 4), string.char(math.floor(set.rdos / 256), set.rdos % 256, 0, 0)}
    for _, piece in ipairs(set) do
        table.insert(parts, piece.data)
    end
    return table.concat(parts)
end

local abandons = {unsafe_option = true, frag_length_bad = true, frag_overlap = true, frag_too_many = true}

-- Runs once for each piece, in the order of the capture.
local vlan_ids = {Field.new("ieee8021ad.id"), Field.new("vlan.id")}

local function vlans()
    local ids = {}
    for _, read_ids in ipairs(vlan_ids) do
        for _, id in ipairs({read_ids()}) do
            ids[#ids + 1] = id.value ~= 0 and id.value or nil
        end
    end
    return table.concat(ids, ".")
end

local function reassemble(reading, udp, pinfo)
    local frag = reading.frag
    local key = table.concat({vlans(), tostring(pinfo.src), tostring(pinfo.dst), udp:sub(1, 4), frag["frag.id"]}, " ")
    local set = sets[key]
    if not set or pinfo.rel_ts - set.opened > TIMEOUT then
        set = {opened = pinfo.rel_ts, bytes = 0, reach = 0}
    end
    local piece = {offset = frag.offset, stop = frag.stop, rdos = frag["frag.rdos"], frame = pinfo.number,
                   alone = frag["frag.offset"] == 0, data = udp:sub(frag["frag.start"] + 1)}
    local outcome = {fault = reading.fault or clash(set, piece)}
    if outcome.fault then
        sets[key] = not abandons[outcome.fault] and sets[key] or nil
        return outcome
    end
    table.insert(set, piece)
    set.bytes, set.reach = set.bytes + #piece.data, math.max(set.reach, piece.stop)
    set.rdos = set.rdos or piece.rdos
    sets[key], outcome.set = set, set
    if set.rdos and set.bytes == set.reach - UDP_HEADER then
        sets[key], set.completed_in, outcome.whole = nil, pinfo.number, join(set, udp)
    end
    return outcome
end

-- Showing --------------------------------------------------------------------------------------

local function show_option(tree, tvb, option, accepted, pinfo)
    local name = kind_names[option.kind] or ("Kind " .. option.kind)
    local item = tree:add(tvb(option.at, option.size), name)
    item:add(fields.kind, tvb(option.at, 1))
    local at = option.at + option.header
    if option.header > 1 then
        item:add(fields.length, tvb(at - option.header / 2, option.header / 2))
        pinfo.cols.info:append(" " .. name)
    end
    -- Only accepted options get their fields, so that a filter matches what an application sees.
    for _, part in ipairs((accepted or option.kind == FRAG) and option.layout or {}) do
        item:add(fields[part[1]], tvb(at, part[2]))
        at = at + part[2]
    end
    if option.header > 1 and at < option.at + option.size then
        item:add(fields.contents, tvb(at, option.at + option.size - at))
    end
end

local function show_reading(tree, tvb, reading, pinfo)
    if reading.ocs then
        tree:add(fields.ocs, tvb(reading.ocs_at, 2))
        tree:add(fields["ocs.status"], reading.ocs):set_generated()
    end
    for _, option in ipairs(reading.options) do
        show_option(tree, tvb, option, not reading.fault, pinfo)
    end
    if reading.apc then
        local status = tree:add(fields["apc.status"], reading.apc):set_generated()
        if reading.apc == "bad" then
            status:add_proto_expert_info(warning, "The APC does not match the user data")
        end
    end
end

local function show_verdict(tree, fault, length)
    local verdict = fault and not discards[fault] and "drop" or length and "deliver" or "hold"
    tree:add(fields.verdict, verdict):set_generated()
    if verdict == "deliver" then
        tree:add(fields.data_length, length - UDP_HEADER):set_generated()
    end
    if fault then
        tree:add(fields.fault, fault):set_generated():add_proto_expert_info(warning, fault)
    end
end

local function show_whole(tree, outcome, pinfo)
    local tvb = ByteArray.new(outcome.whole, true):tvb("Reassembled UDP datagram")
    local whole = tree:add(tvb(), "Reassembled datagram")
    for _, piece in ipairs(outcome.set) do
        whole:add(fields["frag.piece"], piece.frame):set_generated()
    end
    local reading = read_surplus(outcome.whole)
    if reading.length > UDP_HEADER then
        whole:add(fields.data, tvb(UDP_HEADER, reading.length - UDP_HEADER))
    end
    show_reading(whole, tvb, reading, pinfo)
    show_verdict(tree, reading.frag and "frag_malformed" or reading.fault, reading.length)
end

local function show_piece(tree, tvb, reading, udp, pinfo)
    outcomes[pinfo.number] = outcomes[pinfo.number] or reassemble(reading, udp, pinfo)
    local outcome, start = outcomes[pinfo.number], reading.frag["frag.start"]
    if not reading.fault and start < #udp then
        tree:add(fields["frag.data"], tvb(start))
    end
    if outcome.whole then
        return show_whole(tree, outcome, pinfo)
    elseif outcome.set and outcome.set.completed_in then
        tree:add(fields["frag.reassembled_in"], outcome.set.completed_in):set_generated()
    end
    show_verdict(tree, outcome.fault)
end

-- Finding the datagrams ------------------------------------------------------------------------

local udp_length, ipv4_length, ipv6_length = Field.new("udp.length"), Field.new("ip.len"), Field.new("ipv6.plen")
local addresses = {[4] = {Field.new("ip.src"), Field.new("ip.dst")}, [6] = {Field.new("ipv6.src"), Field.new("ipv6.dst")}}
local route_left, route_address = Field.new("ipv6.routing.segleft"), Field.new("ipv6.routing.src.addr")
local segment_address = Field.new("ipv6.routing.srh.addr")
local home_address = Field.new("ipv6.opt.mipv6.home_address")
local protocols = Field.new("frame.protocols")

local function last(...)
    return select("#", ...) > 0 and select(-1, ...) or nil
end

-- The innermost UDP datagram, from its header to the end of its IP payload, and its IP header.
local function find_datagram()
    local length, layers = last(udp_length()), protocols().value
    local outer = layers:match("^(.*):udp")
    if not length or not outer or outer:find("icmp") then
        return nil  -- none, or only a quote of one
    end
    -- Under MPLS, Wireshark 4.4 leaves the IP header out of the layers.
    local innermost = outer:gsub("ipv6%.%w+", ""):match(".*(ipv?6?)") or ipv4_length() and "ip"
    local version = innermost == "ip" and 4 or 6
    local ip_length = last((version == 4 and ipv4_length or ipv6_length)())
    local ip = {version = version, source = ip_length.source, start = ip_length.offset - (version == 4 and 2 or 4)}
    local source, at = length.source, length.offset - 4
    -- After IP reassembly the datagram is a data source of its own.
    local stop = at == 0 and source:len() or ip.start + ip_length.value + (version == 4 and 0 or 40)
    if stop <= source:len() and at + UDP_HEADER <= stop then
        return source(at, stop - at):tvb(), ip
    end
end

local function pseudo_header_addresses(version)
    local source, destination = last(addresses[version][1]()), last(addresses[version][2]())
    if route_left() and route_left().value > 0 then
        destination = segment_address() or last(route_address()) or destination
    end
    source = version == 6 and last(home_address()) or source
    return source.range:raw() .. destination.range:raw()
end

local function header_fault(udp, ip)
    local length, checksum = number(udp, 4, 2), number(udp, 6, 2)
    if ip.version == 4 and not sums_to_ones(ip.source:raw(ip.start, ip.source(ip.start, 1):uint() % 16 * 4), 0) then
        return "ip_checksum_bad"
    elseif length < UDP_HEADER or length > #udp then
        return "udp_length_bad"
    elseif checksum == 0 then
        return ip.version == 6 and "udp_checksum_zero" or nil
    elseif not sums_to_ones(pseudo_header_addresses(ip.version) .. udp:sub(1, length), 17 + length) then
        return "udp_checksum_bad"
    end
end

function protocol.dissector(_, pinfo, root)
    local tvb, ip = find_datagram()
    if not tvb or tvb(4, 2):uint() == tvb:len() then
        return
    end
    local udp = tvb:raw()
    local fault = header_fault(udp, ip)
    local tree = root:add(protocol, fault and tvb() or tvb(tvb(4, 2):uint()))
    if fault then
        return show_verdict(tree, fault)
    end
    local reading = read_surplus(udp)
    show_reading(tree, tvb, reading, pinfo)
    if reading.frag then
        show_piece(tree, tvb, reading, udp, pinfo)
    else
        show_verdict(tree, reading.fault, reading.length)
    end
end

register_postdissector(protocol)
