#include "observer-lite/capture/order/time_check.h"

#include <string.h>

/* A smaller step back is waited out. In QUIC and TCP it cannot be told from disorder. */
#define STEP_MIN (50 * MILLISECOND)

/* Several processors stamp frames this far out of order. */
#define JITTER_MAX (100 * MICROSECOND)

/* At either end of a file there are neighbours on one side only, and a smaller jump is believed. */
#define EDGE_JUMP_MAX (86400 * SECOND)

void time_check_hold(struct time_check *check, const struct decoded_packet *packet)
{
    check->queue[check->held++] = *packet;
}

/* Starts from the first time that is near the median. */
static void start(struct time_check *check)
{
    nanos times[TIME_CHECK_NEIGHBOURS];
    size_t count = 0;
    for (size_t i = 0; i < check->held; i++) {
        if (check->queue[i].time >= 0)
            times[count++] = check->queue[i].time;
    }
    if (!count)
        return;
    qsort(times, count, sizeof times[0], nanos_compare);
    nanos median = times[count / 2];
    for (size_t i = 0; !check->started; i++) {
        nanos time = check->queue[i].time;
        check->started =
            time >= 0 && time >= median - EDGE_JUMP_MAX && time <= median + ORDER_WINDOW;
        check->time = time;
    }
}

/* A real jump, such as a silence, is one that the times do not come back from, and go on from in
 * order. */
static bool is_absurd(const struct time_check *check, bool at_end)
{
    nanos time = check->queue[0].time;
    if (time < 0 || (at_end && llabs(time - check->time) > EDGE_JUMP_MAX))
        return true;
    size_t descents = 0;
    for (size_t i = 1; i < check->held; i++) {
        nanos later = check->queue[i].time;
        descents += later < check->queue[i - 1].time - ORDER_WINDOW;
        if (later >= MAX(check->time - ORDER_WINDOW, 0) &&
            (time < check->time ? later - check->time <= EDGE_JUMP_MAX
                                : later < time - ORDER_WINDOW))
            return true;
    }
    return descents > check->held / 4;
}

bool time_check_release(struct time_check *check, bool now, bool at_end,
                        struct decoded_packet *packet)
{
    if (!check->held)
        return false;
    bool absurd = false;
    if (!time_check_is_plausible(check, check->queue[0].time)) {
        if (!now && !at_end && check->held < TIME_CHECK_NEIGHBOURS)
            return false;
        if (!check->started)
            start(check);
        absurd = !time_check_is_plausible(check, check->queue[0].time) && is_absurd(check, at_end);
    }
    *packet = check->queue[0];
    memmove(check->queue, check->queue + 1, --check->held * sizeof *packet);
    if (absurd) {
        packet->time = check->time;
        packet->flags |= DECODED_UNTIMED;
    }
    return true;
}

/* Whether, for all that its number tells, a packet was sent after the last in the same place. */
static bool follows(const struct sender_time *now, const struct sender_time *last,
                    enum protocol protocol)
{
    int32_t advance = (int32_t)(now->number - last->number);
    return now->sender == last->sender && now->place == last->place &&
           (protocol == PROTOCOL_TUNNEL ? advance > 0 : advance >= 0);
}

/* Frames that are merely out of order still show each sender's numbers rising with time. */
void time_check_accept(struct time_check *check, struct decoded_packet *packet)
{
    nanos before = check->time;
    check->time = packet->time;
    if (packet->flags & (DECODED_TIME_ONLY | DECODED_UNTIMED))
        return;
    struct sender_time now = {decoded_sender(packet), packet->time, packet->header.number,
                              packet->place};
    struct sender_time *last = &check->senders[now.sender % TIME_CHECK_SENDERS];
    if (now.time < last->time && follows(&now, last, (enum protocol)packet->protocol)) {
        if (now.time < last->time - STEP_MIN) {
            bool restless = check->stepped_at && llabs(before - check->stepped_at) < ORDER_WINDOW;
            packet->flags |= DECODED_AFTER_STEP | (restless ? DECODED_RESTLESS : 0);
            check->stepped_at = MAX(now.time, 1);
            memset(check->senders, 0, sizeof check->senders);
        } else if (packet->protocol == PROTOCOL_TUNNEL) {
            /* Sorting by this time would make up a reordering. */
            packet->flags |= now.time < last->time - JITTER_MAX ? DECODED_UNTIMED : 0;
            packet->time = now.time = last->time;
        }
    }
    *last = now;
}
