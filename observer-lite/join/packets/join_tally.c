/* Counts each followed packet on the narrowest leg that is sure to have carried or lost it. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "observer-lite/join/packets/join_walk.h"

#define SLICE (100 * MILLISECOND)
#define UNRESOLVED_MAX (3 * SECOND) /* at either end, as captures start and stop */

enum { RUN_PARTS_MAX = 4096, HIDDEN_RUN_MIN = 4, NO_LEG = -1 };

static unsigned stop_of(const struct walk *walk, int position)
{
    return join_stop_of(walk->table, walk->direction, position);
}

/* NO_LEG if blocks are compared there instead, or there is no room. */
static int leg_between(struct walk *walk, int from, int to)
{
    uint8_t *known = &walk->legs[from + 1][to];
    if (!*known) {
        unsigned one = stop_of(walk, from);
        unsigned other = stop_of(walk, to);
        int index = NO_LEG;
        if (join_legs_are_captured(walk->work, walk->direction, one, other)) {
            index = join_legs_between(walk->work, walk->direction, one, other);
            walk->work->has_gaps |= index == NO_LEG;
        }
        *known = (uint8_t)(index + 2);
        if (index != NO_LEG)
            walk->counts[index].from = from;
    }
    return *known - 2;
}

/* A bridge's share is of all that set out, not only of the packets that needed it. */
static struct fate take(struct walk *walk, size_t index, enum stretch stretch)
{
    struct leg_count *count = &walk->counts[index];
    struct fate fate = count->fates[stretch];
    count->fates[stretch] = (struct fate){0};
    /* Its incidents end only if it also hears of the times without loss. */
    bool in_use = fate.sent > 0 || (stretch == STRETCH_SLICE && count->used);
    if (in_use && walk->work->flow.legs[index].kind == LEG_BRIDGE)
        fate.sent = fmax(fate.sent, walk->set_out[stretch][count->from + 1]);
    return fate;
}

static void close_slice(struct walk *walk)
{
    struct flow_work *work = walk->work;
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        struct fate fate = take(walk, i, STRETCH_SLICE);
        struct loss_slice slice = {.start = walk->slice * SLICE,
                                   .end = (walk->slice + 1) * SLICE,
                                   .evidence = {.sent = (uint64_t)llround(fate.sent),
                                                .lost = (uint64_t)llround(fate.lost),
                                                .bursts = walk->counts[i].bursts}};
        walk->counts[i].bursts = 0;
        /* The marks come too late to time a loss beyond the last point. That point does it. */
        if (fate.sent > 0 && !join_is_end(work->flow.legs[i].to))
            loss_detector_add(&work->legs[i].losses, &slice, &work->legs[i].sink);
    }
    memset(walk->set_out[STRETCH_SLICE], 0, sizeof walk->set_out[0]);
}

static void close_second(struct walk *walk)
{
    struct flow_work *work = walk->work;
    nanos elapsed = MAX(walk->slice * SLICE / SECOND * SECOND - work->flow.start, 0);
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        struct fate fate = take(walk, i, STRETCH_SECOND);
        if (fate.sent > 0)
            timeline_add(&work->flow.legs[i].timeline, elapsed, fmin(fate.lost / fate.sent, 1),
                         fate.sent);
    }
    memset(walk->set_out[STRETCH_SECOND], 0, sizeof walk->set_out[0]);
}

static void move_to(struct walk *walk, nanos time)
{
    if (time / SLICE == walk->slice)
        return;
    close_slice(walk);
    if (time / SECOND != walk->slice * SLICE / SECOND)
        close_second(walk);
    walk->slice = time / SLICE;
}

static void add(struct walk *walk, int from, int to, struct fate fate, enum stretch stretch)
{
    int index = leg_between(walk, from, to);
    if (index == NO_LEG)
        return;
    struct leg_count *count = &walk->counts[index];
    const enum stretch stretches[] = {stretch, STRETCH_SLICE, STRETCH_SECOND};
    for (size_t i = 0; i < COUNT_OF(stretches); i++) {
        count->fates[stretches[i]].sent += fate.sent;
        count->fates[stretches[i]].lost += fate.lost;
    }
    count->bursts += fate.lost > 0 && !count->losing;
    count->losing = fate.lost > 0;
    count->used = true;
}

/* A packet that a point missed, but that went on, was not lost before that point either. */
static void add_passage(struct walk *walk, const struct packet_record *packet, int from, int to,
                        uint16_t usable, struct fate fate, enum stretch stretch)
{
    add(walk, from, to, fate, stretch);
    int next = first_position(walk->table->present & positions_after(from));
    bool went_on = packet->seen & positions_after(next) || packet->flags & PACKET_ARRIVED;
    if (next < to && from != POSITION_SENDER && usable & position_bit(next) && went_on &&
        !(packet->absent & position_bit(next)))
        add(walk, from, next, (struct fate){fate.sent, 0}, stretch);
}

/* Between the points that saw the whole block. Returns the last position up to which it is counted.
 */
static int count_in_block(struct walk *walk, const struct packet_record *packet, double packets)
{
    uint16_t witnesses = packet->seen & walk->whole;
    int from = first_position(witnesses);
    if (!witnesses)
        return POSITION_SENDER;
    for (uint16_t left; (left = witnesses & positions_after(from)); from = first_position(left))
        add_passage(walk, packet, from, first_position(left), walk->whole,
                    (struct fate){packets, 0}, STRETCH_BLOCK);
    int to = track_lost_before(packet, walk->whole);
    if (to == POSITION_RECEIVER)
        return from;
    add(walk, from, to, (struct fate){packets, packets}, STRETCH_BLOCK);
    return to;
}

static void note_unresolved(struct walk *walk, const struct packet_record *packet, bool unresolved)
{
    if (!unresolved) {
        walk->work->has_gaps |= walk->unresolved_since && walk->resolved;
        walk->resolved = true;
        walk->unresolved_since = 0;
        return;
    }
    walk->unresolved_since = walk->unresolved_since ? walk->unresolved_since : MAX(packet->time, 1);
    /* A capture without times cannot show that this was brief. */
    bool untimed = packet->seen && !packet->at[last_position(packet->seen)];
    walk->work->has_gaps |= untimed || packet->time - walk->unresolved_since > UNRESOLVED_MAX;
}

/* `part` is the share of the packet to count now. */
static void count_part(struct walk *walk, const struct packet_record *packet, double part)
{
    uint16_t present = walk->table->present;
    double packets = packet->count * part;
    for (int position = POSITION_SENDER; position < (int)walk->table->positions; position++) {
        for (size_t i = 0; i < STRETCH_COUNT; i++)
            walk->set_out[i][position + 1] +=
                position == POSITION_SENDER || packet->seen & position_bit(position) ? packets : 0;
    }
    int begin = first_position(packet->seen & walk->whole);
    int end = count_in_block(walk, packet, packets);
    int from = POSITION_SENDER;
    for (uint16_t left; (left = packet->seen & positions_after(from));
         from = first_position(left)) {
        if (from < begin || first_position(left) > end)
            add_passage(walk, packet, from, first_position(left), present,
                        (struct fate){packets, 0}, STRETCH_OUTSIDE);
    }
    int to = track_lost_before(packet, present);
    bool vanished = from != last_position(present) && !(packet->flags & PACKET_ARRIVED);
    if (to == POSITION_RECEIVER && walk->table->enabled & MARK_L)
        add(walk, from, to, (struct fate){packets, vanished ? packet->reported * part : 0},
            STRETCH_OUTSIDE);
    else if (to != POSITION_RECEIVER && (from < begin || to > end))
        add(walk, from, to, (struct fate){packets, packets}, STRETCH_OUTSIDE);
    /* While the last point is blind, a mark to spare cannot be for a packet that it saw. */
    int last = packet->absent & position_bit(last_position(present)) ? POSITION_SENDER
                                                                     : last_position(present);
    if (packet->beyond > 0)
        add(walk, last, POSITION_RECEIVER,
            (struct fate){last == POSITION_SENDER ? packet->beyond * part : 0,
                          packet->beyond * part},
            STRETCH_OUTSIDE);
    /* A long run that all points missed took its marks with it. */
    walk->work->has_gaps |= to == POSITION_RECEIVER && packet->count >= HIDDEN_RUN_MIN;
    note_unresolved(walk, packet,
                    to == POSITION_RECEIVER && vanished && !(packet->flags & PACKET_SETTLED) &&
                        leg_between(walk, from, to) != NO_LEG);
}

/* A run that no point saw is spread over the time until the next packet. */
void walk_count(struct walk *walk, const struct packet_record *packet, nanos next)
{
    int64_t parts = CLAMP(MIN(2 * (next - packet->time) / SLICE, packet->count), 1, RUN_PARTS_MAX);
    for (int64_t part = 0; part < parts; part++) {
        move_to(walk, packet->time + (next - packet->time) / parts * part);
        int64_t packets = packet->count * (part + 1) / parts - packet->count * part / parts;
        count_part(walk, packet, (double)packets / packet->count);
    }
}

void walk_end_block(struct walk *walk)
{
    struct flow_work *work = walk->work;
    for (size_t i = 0; i < work->flow.leg_count; i++) {
        struct leg_work *state = &work->legs[i];
        struct fate outside = take(walk, i, STRETCH_OUTSIDE);
        struct fate inside = take(walk, i, STRETCH_BLOCK);
        state->outside.sent += outside.sent;
        state->outside.lost += outside.lost;
        if (inside.sent <= 0)
            continue;
        struct block blocks[2] = {0};
        if (work->flow.legs[i].kind == LEG_SEGMENT)
            memcpy(blocks, walk->one_way[walk->counts[i].from].blocks, sizeof blocks);
        blocks[0].direction = walk->direction;
        blocks[0].period = walk->period;
        blocks[0].packets = (uint64_t)llround(inside.sent);
        blocks[1].packets = (uint64_t)llround(inside.sent - inside.lost);
        segment_add(&state->segment, &blocks[0], &blocks[1]);
    }
    memset(walk->set_out[STRETCH_BLOCK], 0, sizeof walk->set_out[0]);
    memset(walk->set_out[STRETCH_OUTSIDE], 0, sizeof walk->set_out[0]);
}

void walk_end(struct walk *walk)
{
    close_slice(walk);
    close_second(walk);
}
