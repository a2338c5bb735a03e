#include "tests/sim/traffic.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The period is prime, so that bytes moved by a packet, a chunk or a window never match. */
enum { PERIOD = 100003, VECTORS = 32, LABEL_SIZE = 12 };

static const uint8_t *pattern(uint32_t name, enum role from, uint64_t offset)
{
    static uint8_t bytes[PERIOD + DATAGRAM_SIZE_MAX];
    static bool made;
    for (size_t i = 0; !made && i < sizeof bytes; i++)
        bytes[i] = (uint8_t)prng_mix(i % PERIOD + 1);
    made = true;
    return bytes + (prng_mix((uint64_t)name << 1 | from) % PERIOD + offset) % PERIOD;
}

static void *allocate(size_t size)
{
    void *memory = calloc(1, size);
    if (!memory)
        abort();
    return memory;
}

static void write_some(struct transfer *transfer, enum role role)
{
    struct transfer_end *end = &transfer->ends[role];
    while (end->written < end->size) {
        struct iovec vectors[VECTORS];
        size_t count = VECTORS;
        if (stream_write_space(end->stream, vectors, &count) == 0)
            return;
        uint64_t before = end->written;
        for (size_t i = 0; i < count; i++) {
            size_t size = (size_t)MIN(vectors[i].iov_len, end->size - end->written);
            memmove(vectors[i].iov_base, pattern(transfer->name, role, end->written), size);
            end->written += size;
        }
        stream_write_commit(end->stream, (size_t)(end->written - before));
    }
    if (!end->hold_open)
        stream_finish(end->stream);
}

static void read_some(struct transfer *transfer, enum role role)
{
    struct transfer_end *end = &transfer->ends[role];
    while (!end->stalled) {
        struct iovec vectors[VECTORS];
        size_t count = VECTORS;
        size_t size = stream_read_peek(end->stream, vectors, &count);
        end->ended = stream_at_end(end->stream);
        if (size == 0)
            return;
        for (size_t i = 0; i < count; i++) {
            const uint8_t *expected = pattern(transfer->name, !role, end->read);
            transfer->damaged |= memcmp(vectors[i].iov_base, expected, vectors[i].iov_len) != 0;
            end->read += vectors[i].iov_len;
        }
        stream_read_consume(end->stream, size);
    }
}

static void serve(struct world *world, struct transfer *transfer, enum role role)
{
    struct transfer_end *end = &transfer->ends[role];
    if (!end->stream)
        return;
    world->sites[role].stirred = true;
    end->reset = stream_reset_reason(end->stream);
    if (!end->reset) {
        stream_set_priority(end->stream, transfer->priority);
        write_some(transfer, role);
        read_some(transfer, role);
        transfer->damaged |= end->ended && end->read != transfer->ends[!role].written;
    }
    if (end->reset || (end->ended && end->written >= end->size && !end->hold_open)) {
        stream_close(end->stream, STREAM_NOT_RESET);
        end->stream = NULL;
        end->done_at = world->now;
    }
}

struct transfer *world_add_transfer(struct world *world, enum role opener, uint64_t c2s,
                                    uint64_t s2c)
{
    struct transfer *transfer = allocate(sizeof *transfer);
    transfer->name = world->next_name++;
    transfer->ends[CLIENT].size = c2s;
    transfer->ends[SERVER].size = s2c;
    transfer->fresh = true;
    list_init(&transfer->link);
    list_append(&world->transfers, &transfer->link);

    struct stream_origin origin = {0};
    snprintf(origin.service, sizeof origin.service, "%u", transfer->name);
    struct stream *stream = tunnel_open_stream(world->sites[opener].tunnel, &origin, world->now);
    if (!stream)
        abort();
    transfer->ends[opener].stream = stream;
    stream_set_user(stream, transfer);
    world->next_traffic = world->now;
    return transfer;
}

void transfer_resume(struct world *world, struct transfer *transfer)
{
    serve(world, transfer, CLIENT);
    serve(world, transfer, SERVER);
}

void transfer_abort(struct world *world, struct transfer *transfer, enum role role)
{
    struct transfer_end *end = &transfer->ends[role];
    if (!end->stream)
        return;
    stream_close(end->stream, STREAM_RESET_ABORTED);
    end->stream = NULL;
    end->reset = STREAM_RESET_ABORTED;
    world->sites[role].stirred = true;
}

bool transfer_is_complete(const struct transfer *transfer)
{
    const struct transfer_end *ends = transfer->ends;
    return !transfer->damaged && ends[CLIENT].ended && ends[SERVER].ended &&
           ends[CLIENT].read >= ends[SERVER].size && ends[SERVER].read >= ends[CLIENT].size;
}

static struct transfer *transfer_of(struct list *link)
{
    return CONTAINER_OF(link, struct transfer, link);
}

bool world_transfers_complete(const struct world *world)
{
    for (struct list *at = world->transfers.previous; at != &world->transfers; at = at->previous) {
        if (!transfer_is_complete(transfer_of(at)))
            return false;
    }
    return true;
}

bool world_sweep_transfers(struct world *world)
{
    bool intact = true;
    LIST_FOR_EACH (link, &world->transfers) {
        struct transfer *transfer = transfer_of(link);
        intact &= !transfer->damaged;
        if (!transfer->ends[CLIENT].stream && !transfer->ends[SERVER].stream) {
            list_remove(link);
            free(transfer);
        }
    }
    return intact;
}

static struct transfer *find_transfer(struct world *world, const char *service)
{
    unsigned long name = strtoul(service, NULL, 10);
    for (struct list *at = world->transfers.previous; at != &world->transfers; at = at->previous) {
        if (transfer_of(at)->name == name)
            return transfer_of(at);
    }
    return NULL;
}

static enum role role_of(const struct site *site)
{
    return site->settings.server ? SERVER : CLIENT;
}

void traffic_on_event(struct site *site, const struct stream_event *event)
{
    enum role role = role_of(site);
    if (event->flags & STREAM_OPENED) {
        struct transfer *transfer = find_transfer(site->world, event->origin.service);
        if (!transfer || transfer->ends[role].stream) {
            site->world->stray_streams++;
            stream_close(event->stream, STREAM_RESET_UNKNOWN_SERVICE);
            return;
        }
        /* A connection that reaches its target twice has had its bytes delivered twice. */
        transfer->damaged |= transfer->ends[role].read > 0;
        transfer->ends[role].stream = event->stream;
        stream_set_user(event->stream, transfer);
    }
    serve(site->world, stream_user(event->stream), role);
}

void traffic_on_kill(struct site *site)
{
    LIST_FOR_EACH (link, &site->world->transfers)
        transfer_of(link)->ends[role_of(site)].stream = NULL;
}

struct source *world_add_source(struct world *world, const struct source_settings *settings)
{
    struct source *source = allocate(sizeof *source);
    source->name = world->next_name++;
    source->settings = *settings;
    source->next = world->next_traffic = world->now;
    list_init(&source->link);
    list_append(&world->sources, &source->link);
    return source;
}

static size_t size_of_datagram(const struct source *source, uint32_t serial)
{
    const struct source_settings *settings = &source->settings;
    size_t spread = settings->size_max > settings->size ? settings->size_max - settings->size : 0;
    return settings->size + prng_mix(serial + (uint64_t)source->name) % (spread + 1);
}

/* The sender's number is the datagram's serial, so that even an empty one can be checked. Those of
 * a single sender start with a label instead: the serial and the time. */
static void send_datagram(struct world *world, struct source *source)
{
    struct site *site = &world->sites[source->settings.from];
    uint32_t serial = (uint32_t)source->sent++;
    source->seen[serial / 8 % sizeof source->seen] &= (uint8_t) ~(1U << serial % 8);
    char service[NAME_SIZE];
    snprintf(service, sizeof service, "%u", source->name);
    struct datagram datagram = {.service = service,
                                .sender = serial,
                                .bytes = pattern(source->name, CLIENT, serial),
                                .size = size_of_datagram(source, serial),
                                .group = source->settings.group,
                                .priority = source->settings.priority};
    if (source->settings.sender) {
        static uint8_t labelled[DATAGRAM_SIZE_MAX];
        datagram.bytes = memcpy(labelled, datagram.bytes, datagram.size);
        datagram.sender = source->settings.sender;
        bytes_store32(labelled, serial);
        bytes_store64(labelled + 4, (uint64_t)world->now);
    }
    if (site->tunnel)
        tunnel_send_datagram(site->tunnel, &datagram, world->now);
    site->stirred = true;
}

void traffic_on_datagram(struct site *site, const struct datagram *datagram)
{
    unsigned long name = strtoul(datagram->service, NULL, 10);
    LIST_FOR_EACH (link, &site->world->sources) {
        struct source *source = CONTAINER_OF(link, struct source, link);
        if (source->name != name)
            continue;
        size_t label = source->settings.sender ? LABEL_SIZE : 0;
        uint32_t serial = label ? bytes_load32(datagram->bytes) : datagram->sender;
        source->faults +=
            datagram->size != size_of_datagram(source, serial) ||
            memcmp(datagram->bytes + label, pattern(source->name, CLIENT, serial) + label,
                   datagram->size - label) != 0;
        if (role_of(site) == source->settings.from) {
            source->echoed++;
            return;
        }
        uint8_t *seen = &source->seen[serial / 8 % sizeof source->seen];
        uint8_t bit = (uint8_t)(1U << serial % 8);
        source->faults += (*seen & bit) != 0;
        *seen |= bit;
        source->received++;
        if (label)
            source->slowest =
                MAX(source->slowest, site->world->now - (nanos)bytes_load64(datagram->bytes + 4));
        if (source->settings.echo)
            tunnel_send_datagram(site->tunnel, datagram, site->world->now);
    }
}

static void run_source(struct world *world, struct source *source)
{
    const struct source_settings *settings = &source->settings;
    uint64_t count = settings->count ? settings->count : ENDLESS;
    for (unsigned i = 0; i < MAX(settings->burst, 1) && source->sent < count; i++)
        send_datagram(world, source);
    double scale = settings->poisson ? -log(1 - prng_unit(&world->prng)) : 1;
    nanos interval = (nanos)(scale * (double)settings->interval);
    source->next = source->sent < count ? world->now + MAX(interval, 1) : NEVER;
}

void traffic_run(struct world *world)
{
    for (struct list *at = world->transfers.previous;
         at != &world->transfers && transfer_of(at)->fresh; at = at->previous) {
        transfer_of(at)->fresh = false;
        transfer_resume(world, transfer_of(at));
    }
    world->next_traffic = NEVER;
    LIST_FOR_EACH (link, &world->sources) {
        struct source *source = CONTAINER_OF(link, struct source, link);
        if (source->next <= world->now)
            run_source(world, source);
        world->next_traffic = MIN(world->next_traffic, source->next);
    }
}

void traffic_free(struct world *world)
{
    LIST_FOR_EACH (link, &world->transfers)
        free(transfer_of(link));
    LIST_FOR_EACH (link, &world->sources)
        free(CONTAINER_OF(link, struct source, link));
}
