#include "proxy/transport/tunnel_state.h"

#define LARGE_INTERVAL SECOND
#define SPARE_LARGE_INTERVAL (4 * SECOND)
#define WORD_INTERVAL SECOND /* while it names a cause, which the peer would else forget */

enum {
    PROBE_RATE_MIN = 4,        /* below it, the marks use up all that is allowed */
    CAPPED_RATE_MIN = 1000000, /* bits a second; large probes would take over 1% of less */
    WORD_REPEATS = 4,
    WORD_VALUES = 3,
    RECKONING_VALUES = 4,
    LARGE_PER_SMALL = 3,
    SMALL_BURST_MAX = 16,
};

static bool sends_large(const struct path *path)
{
    uint64_t cap = path->tunnel->settings.max_rate;
    return path->run->terms.probe_rate >= PROBE_RATE_MIN && (!cap || cap >= CAPPED_RATE_MIN) &&
           !path->silent;
}

static nanos large_interval(const struct path *path)
{
    return path == path->run->active ? LARGE_INTERVAL : SPARE_LARGE_INTERVAL;
}

/* The spares take turns, since their large probes together would overflow a slow link's queue. */
static nanos next_turn(const struct path *path, nanos after)
{
    nanos interval = large_interval(path);
    if (path == path->run->active)
        return after + interval;
    nanos turn = interval * path->slot / path->run->terms.paths;
    return (after + interval * 3 / 2 - turn) / interval * interval + turn;
}

static bool has_word(const struct path_watch *watch)
{
    return watch->repeats || watch->reckonings || watch->own.cause != CAUSE_UNKNOWN;
}

static void set_due(struct path *path)
{
    const struct path_watch *watch = path->watch;
    path->filler_due = MIN(has_word(watch) ? watch->next_word : NEVER,
                           sends_large(path) ? watch->next_large : NEVER);
}

void filler_plan(struct path *path, nanos now)
{
    struct path_watch *watch = path->watch;
    const struct loss_detector *outward = &watch->losses[path_outward(&path->tunnel->settings)];
    watch->own.cause = outward->loss.id ? outward->loss.cause : CAUSE_UNKNOWN;
    if (memcmp(&watch->own, &watch->told, sizeof watch->own) != 0) {
        watch->told = watch->own;
        watch->repeats = WORD_REPEATS;
        watch->next_word = now;
    }
    if (path->counters.large_sent != watch->large_before)
        watch->next_large = next_turn(path, now);
    watch->large_before = path->counters.large_sent;
    path->wants_small = cause_needs_small_packets(&outward->stretch.evidence);
    set_due(path);
}

static void write_word(struct path *path, struct writer *writer, nanos now)
{
    struct path_watch *watch = path->watch;
    const struct last_run *last = &path->tunnel->watch.last_run;
    frame_write_integers(writer, FRAME_WORD,
                         (uint64_t[]){watch->own.drops, watch->own.pauses, watch->own.cause},
                         WORD_VALUES);
    if (watch->reckonings)
        frame_write_integers(writer, FRAME_RECKONING,
                             (uint64_t[]){last->flow, last->counters.packets_sent,
                                          last->counters.packets_received,
                                          last->counters.packets_expected},
                             RECKONING_VALUES);
    watch->repeats -= watch->repeats > 0;
    watch->reckonings -= watch->reckonings > 0;
    watch->next_word = now + (watch->repeats || watch->reckonings ? CELL_LENGTH : WORD_INTERVAL);
}

bool filler_write(struct path *path, struct writer *writer, nanos now)
{
    struct path_watch *watch = path->watch;
    uint64_t large_sent = path->counters.large_sent;
    bool written = true;
    if (has_word(watch) && now >= watch->next_word) {
        write_word(path, writer, now);
    } else if (sends_large(path) && now >= watch->next_large) {
        writer_zeros(writer, writer_room(writer));
        watch->large_before++;
        /* It waits for another packet, which must not make the next one later. */
        watch->next_large = next_turn(path, MAX(watch->next_large, now - large_interval(path) / 2));
    } else if (path->wants_small && large_sent >= watch->small_after) {
        uint64_t backlog = (uint64_t)LARGE_PER_SMALL * SMALL_BURST_MAX;
        watch->small_after =
            MAX(watch->small_after, large_sent - MIN(large_sent, backlog)) + LARGE_PER_SMALL;
    } else {
        written = false;
    }
    set_due(path);
    return written;
}

void filler_on_frame(struct path *path, const struct frame *frame, nanos now)
{
    struct path_watch *watch = path->watch;
    struct reader reader = {frame->bytes, frame->bytes + frame->size, false};
    uint64_t values[RECKONING_VALUES] = {0};
    for (size_t i = 0; i < (frame->type == FRAME_WORD ? WORD_VALUES : RECKONING_VALUES); i++)
        values[i] = reader_varint(&reader);
    if (reader.failed)
        return;
    if (frame->type == FRAME_RECKONING) {
        last_run_reckon(path->tunnel, values[0],
                        &(struct path_counters){.packets_sent = values[1],
                                                .packets_received = values[2],
                                                .packets_expected = values[3]});
        return;
    }
    struct word *peers = &watch->peers;
    path_watch_add_credit(path, path_outward(&path->tunnel->settings),
                          values[0] - MIN(peers->drops, values[0]), now);
    if (values[1] > peers->pauses)
        watch->paused = now;
    *peers = (struct word){MAX(values[0], peers->drops), MAX(values[1], peers->pauses),
                           values[2] < CAUSE_COUNT ? values[2] : CAUSE_UNKNOWN};
    watch->peers_since = now;
}
