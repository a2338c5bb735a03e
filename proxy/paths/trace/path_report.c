#include "proxy/paths/trace/path_report.h"

#include <ctype.h>

#include "proxy/transport/frames/limits.h"
#include "proxy/transport/frames/wire.h"

enum {
    HEARS = 0x01,
    SENDS = 0x02,
    LOADS = 0x04,
    REACHED = 0x08,
    OVERLOADS = 0x10,
    TRACES = 0x20,
    BLACK_HOLED = 0x40,
    UNSTABLE = 0x80,
};

enum { FLOW_LABEL_MASK = 0xFFFFF };

static void write_hop(struct writer *writer, const struct hop *hop)
{
    writer_byte(writer, hop->size);
    writer_bytes(writer, hop->host, hop->size);
}

static void write_address(struct writer *writer, const struct address *address)
{
    struct hop host = hop_of(address);
    write_hop(writer, &host);
    writer_uint16(writer, address_port(address));
}

/* The clocks differ, so a time is sent as its age: in milliseconds, plus one. */
static void write_time(struct writer *writer, nanos time, nanos now)
{
    writer_varint(writer, time ? (uint64_t)(MAX(now - time, 0) / MILLISECOND) + 1 : 0);
}

static void write_extension(struct writer *writer, const struct path_report *report, nanos now)
{
    const struct hops *hops = &report->hops;
    write_time(writer, report->traced_at, now);
    write_time(writer, report->changed_at, now);
    writer_varint(writer, report->request);
    write_time(writer, report->retrace_since, now);
    writer_varint(writer, hops->labelled);
    writer_byte(writer, (uint8_t)hops->refusal);
    write_hop(writer, &hops->refuser);
    write_address(writer, &report->source);
    write_address(writer, &report->destination);
    writer_varint(writer, report->flow_label);
    writer_byte(writer, (uint8_t)strlen(report->device));
    writer_bytes(writer, report->device, strlen(report->device));
    size_t others = hops->unstable ? hops->other_count : 0;
    while (others > 0 && 1 + others * (2 + sizeof hops->refuser.host) > writer_room(writer))
        others--;
    writer_byte(writer, (uint8_t)others);
    for (size_t i = 0; i < others; i++) {
        writer_byte(writer, hops->others[i].ttl);
        write_hop(writer, &hops->others[i].address);
    }
}

size_t path_report_encode(const struct path_report *report, nanos now, uint8_t *out, size_t room)
{
    const struct hops *hops = &report->hops;
    struct writer writer = writer_over(out, room);
    writer_uint32(&writer, report->version);
    writer_byte(&writer, (uint8_t)report->slot);
    writer_byte(&writer,
                (uint8_t)((report->hears ? HEARS : 0) | (report->sends ? SENDS : 0) |
                          (report->loads ? LOADS : 0) | (hops->reached ? REACHED : 0) |
                          (report->overloads ? OVERLOADS : 0) | (report->traces ? TRACES : 0) |
                          (hops->black_holed ? BLACK_HOLED : 0) | (hops->unstable ? UNSTABLE : 0)));
    writer_byte(&writer, hops->passed);
    writer_byte(&writer, hops->stopped);
    writer_byte(&writer, hops->count);
    for (size_t i = 0; i < hops->count; i++)
        write_hop(&writer, &hops->routers[i]);
    size_t plain = (size_t)(writer.at - out);
    if (report->extended)
        write_extension(&writer, report, now);
    return writer.failed ? plain : (size_t)(writer.at - out);
}

static struct hop read_hop(struct reader *reader)
{
    struct hop hop = {.size = reader_byte(reader)};
    const uint8_t *host = reader_bytes(reader, hop.size);
    reader->failed |= hop.size != 0 && hop.size != 4 && hop.size != 16;
    if (reader->failed)
        return (struct hop){0};
    memcpy(hop.host, host, hop.size);
    return hop;
}

static struct address read_address(struct reader *reader)
{
    struct hop host = read_hop(reader);
    const uint8_t *port = reader_bytes(reader, 2);
    return address_from_bytes(host.host, host.size, port ? bytes_load16(port) : 0);
}

/* What is older than this end's clock is as old as can be. */
static nanos read_time(struct reader *reader, nanos now)
{
    uint64_t age = reader_varint(reader);
    if (age == 0)
        return 0;
    return age - 1 < (uint64_t)(now / MILLISECOND) ? now - (nanos)(age - 1) * MILLISECOND : 1;
}

/* The name goes into a command on a ticket, so one that a shell would interpret is dropped. */
static void read_device(struct reader *reader, char device[IF_NAMESIZE])
{
    size_t size = reader_byte(reader);
    const uint8_t *name = reader_bytes(reader, size);
    bool plain = name && size < IF_NAMESIZE;
    for (size_t i = 0; plain && i < size; i++)
        plain =
            name[i] < 0x80 && (isalnum(name[i]) || (i > 0 && name[i] && strchr("._-", name[i])));
    if (plain)
        memcpy(device, name, size);
}

static void read_extension(struct reader *reader, struct path_report *report, nanos now)
{
    struct hops *hops = &report->hops;
    report->traced_at = read_time(reader, now);
    report->changed_at = read_time(reader, now);
    report->request = (uint32_t)reader_varint(reader);
    report->retrace_since = read_time(reader, now);
    hops->labelled = (uint32_t)reader_varint(reader);
    uint8_t refusal = reader_byte(reader);
    hops->refuser = read_hop(reader);
    hops->refusal = refusal < REFUSAL_COUNT && hops->refuser.size ? refusal : REFUSAL_NONE;
    report->source = read_address(reader);
    report->destination = read_address(reader);
    report->flow_label = (uint32_t)(reader_varint(reader) & FLOW_LABEL_MASK);
    read_device(reader, report->device);
    size_t others = reader_byte(reader);
    for (; hops->other_count < MIN(others, OTHER_ROUTERS_MAX); hops->other_count++) {
        hops->others[hops->other_count].ttl = reader_byte(reader);
        hops->others[hops->other_count].address = read_hop(reader);
    }
}

bool path_report_decode(struct path_report *report, const uint8_t *bytes, size_t size, nanos now)
{
    struct reader reader = {bytes, bytes + size, false};
    const uint8_t *head = reader_bytes(&reader, 9);
    if (!head || head[4] >= PATHS_MAX || head[8] > HOPS_MAX)
        return false;
    uint8_t flags = head[5];
    *report = (struct path_report){.version = bytes_load32(head),
                                   .slot = head[4],
                                   .hears = flags & HEARS,
                                   .sends = flags & SENDS,
                                   .loads = flags & LOADS,
                                   .overloads = flags & OVERLOADS,
                                   .traces = flags & TRACES || flags & REACHED || head[8],
                                   .hops = {.count = head[8],
                                            .reached = flags & REACHED,
                                            .black_holed = flags & BLACK_HOLED || head[7],
                                            .passed = MIN(head[6], head[8]),
                                            .stopped = head[7] <= head[8] ? head[7] : 0,
                                            .unstable = flags & UNSTABLE}};
    for (size_t i = 0; i < report->hops.count; i++)
        report->hops.routers[i] = read_hop(&reader);
    report->extended = reader.at < reader.end;
    if (report->extended)
        read_extension(&reader, report, now);
    return !reader.failed;
}
