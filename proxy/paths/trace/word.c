/* What the ends tell each other of their paths, in side packets on the one that carries the
 * traffic. Nothing acknowledges these, so each change is told several times, and all of it now and
 * then. */
#include "proxy/paths/trace/tracing.h"
#include "proxy/transport/frames/wire.h"

enum { HEARS = 1, SENDS = 2, LOADS = 4, REACHED = 8, OVERLOADS = 16 };
enum { HEAD_SIZE = 9, WORD_SIZE_MAX = HEAD_SIZE + HOPS_MAX * (1 + 16), REPEATS = 3 };

#define REFRESH_INTERVAL (30 * SECOND)

_Static_assert(WORD_SIZE_MAX <= (int)PATH_REPORT_SIZE_MAX, "it fits a path report");

static size_t encode(const struct path_word *word, unsigned slot, uint32_t version,
                     uint8_t out[WORD_SIZE_MAX])
{
    const struct hops *hops = &word->hops;
    bytes_store32(out, version);
    out[4] = (uint8_t)slot;
    out[5] = (uint8_t)((word->hears ? HEARS : 0) | (word->sends ? SENDS : 0) |
                       (word->loads ? LOADS : 0) | (hops->reached ? REACHED : 0) |
                       (word->overloads ? OVERLOADS : 0));
    out[6] = hops->passed;
    out[7] = hops->stopped;
    out[8] = hops->count;
    struct writer writer = writer_over(out + HEAD_SIZE, WORD_SIZE_MAX - HEAD_SIZE);
    for (size_t i = 0; i < hops->count; i++) {
        writer_byte(&writer, hops->routers[i].size);
        writer_bytes(&writer, hops->routers[i].host, hops->routers[i].size);
    }
    return (size_t)(writer.at - out);
}

void word_receive(struct path_manager *manager, const uint8_t *text, size_t size)
{
    const struct managed_path *path =
        size >= HEAD_SIZE && text[4] < PATHS_MAX ? manager->paths.by_slot[text[4]] : NULL;
    struct path_trace *trace = path ? path->trace : NULL;
    if (!trace || bytes_load32(text) <= trace->peers_version || text[8] > HOPS_MAX)
        return;
    struct path_word word = {.hops = {.count = text[8],
                                      .reached = text[5] & REACHED,
                                      .passed = text[6],
                                      .stopped = text[7]},
                             .hears = text[5] & HEARS,
                             .sends = text[5] & SENDS,
                             .loads = text[5] & LOADS,
                             .overloads = text[5] & OVERLOADS};
    struct reader reader = {text + HEAD_SIZE, text + size, false};
    for (struct hop *hop = word.hops.routers; hop < word.hops.routers + word.hops.count; hop++) {
        hop->size = reader_byte(&reader);
        const uint8_t *host = reader_bytes(&reader, hop->size);
        if (reader.failed || (hop->size != 0 && hop->size != 4 && hop->size != 16))
            return;
        memcpy(hop->host, host, hop->size);
    }
    trace->peers = word;
    trace->peers_version = bytes_load32(text);
    manager->tracing->peer_tells = true;
}

void word_each_second(const struct managed_path *path, nanos now)
{
    struct path_trace *trace = tracing_of(path);
    nanos heard =
        path->manager->settings->server ? path->status.heard_on_route : path->status.last_heard;
    bool ever = path->status.counters.packets_received > 0;
    trace->own.hears =
        path->status.up || (ever && now - heard < 2 * SECOND + path->status.silence_timeout);
    trace->own.sends = path->status.proven;
    trace->own.loads = path == path->manager->paths.active && path->load.fills;
    trace->own.overloads = trace->own.loads && (path->load.overflows || path->load.governed_since);
    uint8_t words[2][WORD_SIZE_MAX];
    size_t size = encode(&trace->own, 0, 0, words[0]);
    if (trace->version && size == encode(&trace->told, 0, 0, words[1]) &&
        memcmp(words[0], words[1], size) == 0)
        return;
    trace->told = trace->own;
    trace->version++;
    trace->repeats = REPEATS;
    trace->next_telling = now;
}

bool word_send(struct path_manager *manager, nanos now, nanos *due)
{
    if (!manager->paths.terms.reports || !manager->paths.active->status.proven)
        return false;
    PATH_SET_FOR_EACH (path, &manager->paths) {
        struct path_trace *trace = tracing_of(path);
        if (!trace || !trace->version)
            continue;
        if (now < trace->next_telling) {
            *due = MIN(*due, trace->next_telling);
            continue;
        }
        /* On a path that does not answer, a repeat may well be in vain. */
        trace->repeats -= trace->repeats > 0 && !manager->paths.active->status.silent;
        trace->next_telling = now + (trace->repeats > 0 ? SECOND : REFRESH_INTERVAL);
        uint8_t text[WORD_SIZE_MAX];
        tunnel_send_path_report(manager->tunnel, text,
                                encode(&trace->told, path->status.slot, trace->version, text));
        return true;
    }
    return false;
}
