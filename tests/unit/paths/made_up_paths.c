#include "tests/unit/paths/made_up_paths.h"

struct path_set made_up_paths(void)
{
    static struct managed_path paths[MADE_UP_PATHS];
    struct path_set set = {
        .terms = {.paths = MADE_UP_PATHS, .probe_rate = 20, .keys_confirmed = true},
        .active = &paths[0]};
    for (unsigned slot = 0; slot < MADE_UP_PATHS; slot++) {
        paths[slot] = (struct managed_path){.status = {.slot = slot,
                                                       .active = slot == 0,
                                                       .proven = true,
                                                       .up = true,
                                                       .unanswered_since = NEVER,
                                                       .rtt = MADE_UP_RTT,
                                                       .rtt_floor = MADE_UP_RTT,
                                                       .ack_timeout = MADE_UP_RTT * 5 / 4}};
        set.by_slot[slot] = &paths[slot];
    }
    return set;
}

void made_up_fall_silent(struct managed_path *path)
{
    path->status.up = false;
    path->status.silent = true;
}

/* Of so many a second, the whole number that falls in the bucket. */
static uint32_t in_bucket(double rate, nanos start)
{
    return (uint32_t)(rate * nanos_to_seconds(start + BUCKET_LENGTH)) -
           (uint32_t)(rate * nanos_to_seconds(start));
}

void made_up_run(struct managed_path *path, nanos since, nanos until,
                 struct made_up_traffic traffic)
{
    for (nanos at = since; at < until; at += BUCKET_LENGTH) {
        struct bucket *bucket = series_at(&path->series, at);
        bucket->ways[DIRECTION_C2S].sent += in_bucket(traffic.rate, at);
        bucket->ways[DIRECTION_S2C].sent += in_bucket(traffic.rate, at);
        bucket->ways[DIRECTION_C2S].lost += in_bucket(traffic.rate * traffic.loss, at);
        bucket->ways[DIRECTION_C2S].flags |= traffic.flags;
        bucket_add_rtt(bucket, traffic.rtt ? traffic.rtt : MADE_UP_RTT);
    }
}
