-- Dissects marktun's clear header on any UDP port.
-- Try it: wireshark -X lua_script:marktun.lua FILE. To keep it, copy it to
-- ~/.local/lib/wireshark/plugins/. It works with Lua 5.1 to 5.4, and so uses no bit operators.

local marktun = Proto("marktun", "marktun tunnel")

local HEADER_SIZE, TAG_SIZE = 16, 16
local TYPE_DATA, TYPE_FIRST, TYPE_LAST = 0x0B, 0x08, 0x0F
local Q_LOG2_MIN = 6
local PERIODS = {[0] = "100 ms", "200 ms", "500 ms", "1 s", "2 s", "5 s", "10 s", "30 s", "60 s",
                 "300 s"}

-- Mask, field name, title, and the letter for the Info column.
local SIGNALS = {
    {0x2000, "spin", "Spin", "S"},
    {0x1800, "vec", "VEC", "V"},
    {0x0400, "delay", "Delay", "D"},
    {0x0200, "t", "T (round-trip loss)", "T"},
    {0x0100, "q", "Q (square)", "Q"},
    {0x0080, "l", "L (loss event)", "L"},
    {0x0040, "r", "R (reflection square)", "R"},
    {0x0020, "e", "E (echo of CE)", "E"},
    {0x0010, "ect0", "Echo of ECT(0)"},
    {0x0008, "ect1", "Echo of ECT(1)"},
    {0x0004, "colour", "Alternate-Marking colour", "C"},
    {0x0002, "double", "Double mark", "M"},
}

local fields = {
    type = ProtoField.uint8("marktun.type", "Type", base.HEX, {[TYPE_DATA] = "Data"}),
    q_log2 = ProtoField.uint8("marktun.q_log2", "Q block length, log2", base.DEC, nil, 0xF0),
    period = ProtoField.uint8("marktun.period", "Alternate-Marking period", base.DEC, PERIODS, 0x0F),
    marks = ProtoField.uint16("marktun.marks", "Marks", base.HEX),
    server = ProtoField.uint16("marktun.server", "Sender", base.DEC, {[0] = "Client", "Server"},
                               0x8000),
    key_phase = ProtoField.uint16("marktun.key_phase", "Key phase", base.DEC, nil, 0x4000),
    enabled = ProtoField.uint16("marktun.enabled", "Enabled", base.HEX),
    length = ProtoField.uint16("marktun.length", "Length"),
    flow = ProtoField.uint32("marktun.flow", "Flow", base.HEX),
    number = ProtoField.uint32("marktun.number", "Packet number"),
    sealed = ProtoField.bytes("marktun.sealed", "Ciphertext and tag"),
}
for _, signal in ipairs(SIGNALS) do
    local mask, name, title = signal[1], signal[2], signal[3]
    fields[name] = ProtoField.uint16("marktun." .. name, title, base.DEC, nil, mask)
    fields["enabled_" .. name] =
        ProtoField.uint16("marktun.enabled." .. name, title, base.DEC, nil, mask)
end
marktun.fields = fields

local function masked(word, mask)
    while mask % 2 == 0 do
        word, mask = math.floor(word / 2), mask / 2
    end
    return word % (mask + 1)
end

-- The length of the data packet at this offset, or nil if there is none.
local function data_length(buffer, offset)
    if buffer:len() < offset + HEADER_SIZE or buffer(offset, 1):uint() ~= TYPE_DATA then
        return nil
    end
    local sizes, length = buffer(offset + 1, 1):uint(), buffer(offset + 6, 2):uint()
    if masked(sizes, 0xF0) >= Q_LOG2_MIN and PERIODS[sizes % 16]
        and length >= HEADER_SIZE + TAG_SIZE and offset + length <= buffer:reported_len() then
        return length
    end
end

-- Adds one data packet to the tree, and returns its summary.
local function add_data(packet, tree)
    local marks, enabled = packet:range(2, 2), packet:range(4, 2)
    local item = tree:add(marktun, packet)
    item:add(fields.type, packet:range(0, 1))
    item:add(fields.q_log2, packet:range(1, 1))
    item:add(fields.period, packet:range(1, 1))
    local marks_item, enabled_item = item:add(fields.marks, marks), item:add(fields.enabled, enabled)
    marks_item:add(fields.server, marks)
    marks_item:add(fields.key_phase, marks)

    local letters = ""
    for _, signal in ipairs(SIGNALS) do
        local mask, name, letter = signal[1], signal[2], signal[4]
        enabled_item:add(fields["enabled_" .. name], enabled)
        -- A mark that is not enabled may be grease, and must not match a filter.
        if masked(enabled:uint(), mask) > 0 then
            marks_item:add(fields[name], marks)
            local value = masked(marks:uint(), mask)
            if letter and value > 0 then
                letters = letters .. " " .. letter .. (name == "vec" and ("%d"):format(value) or "")
            end
        end
    end
    item:add(fields.length, packet:range(6, 2))
    item:add(fields.flow, packet:range(8, 4))
    item:add(fields.number, packet:range(12, 4))
    if packet:len() > HEADER_SIZE then
        item:add(fields.sealed, packet:range(HEADER_SIZE, packet:len() - HEADER_SIZE))
    end

    local summary = ("Flow %s %s #%.0f%s"):format(packet:range(8, 4):bytes():tohex(true),
        masked(marks:uint(), 0x8000) > 0 and "s2c" or "c2s", packet:range(12, 4):uint(), letters)
    item:append_text(", " .. summary)
    return summary
end

local function is_control(buffer)
    local kind = buffer:len() > 0 and buffer(0, 1):uint() or 0
    return kind >= TYPE_FIRST and kind <= TYPE_LAST and kind ~= TYPE_DATA
end

function marktun.dissector(buffer, packet_info, tree)
    local stride = data_length(buffer, 0)
    local summary
    if stride then
        -- GSO and GRO merge packets of one size, of which the last may be shorter.
        for offset = 0, buffer:len() - 1, stride do
            local length = data_length(buffer, offset)
            if length then
                local text = add_data(buffer(offset, math.min(length, buffer:len() - offset)), tree)
                summary = summary or text
            end
        end
        local merged = math.ceil(buffer:reported_len() / stride)
        summary = merged > 1 and ("%s, first of %d merged"):format(summary, merged) or summary
    elseif is_control(buffer) then
        summary = "Handshake, cookie or path-MTU probe"
        tree:add(marktun, buffer()):append_text(", " .. summary):add(fields.type, buffer(0, 1))
    else
        return 0
    end
    packet_info.cols.protocol = "marktun"
    packet_info.cols.info = summary
    return buffer:len()
end

-- Only a data packet has enough in the clear to be recognised; it then claims its conversation.
marktun:register_heuristic("udp", function(buffer, packet_info, tree)
    local length = data_length(buffer, 0)
    if not length or masked(buffer(4, 2):uint(), 0xC000) > 0
        or (buffer:len() > length and masked(buffer(length, 1):uint(), 0xF8) ~= 1) then
        return false
    end
    packet_info.conversation = marktun
    marktun.dissector(buffer, packet_info, tree)
    return true
end)

DissectorTable.get("udp.port"):add_for_decode_as(marktun)
