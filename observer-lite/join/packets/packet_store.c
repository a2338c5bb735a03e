#include "observer-lite/join/packets/packet_store.h"

#include <stdlib.h>
#include <string.h>

enum {
    PASSINGS_BATCH = 65536,
    CLOCKWORK_PACKETS = 64,
    REAL_FLOW_STEPS = 8,    /* from one number to the next: more than an observer asks for */
    STRAY_DISTANCE = 65536, /* a number this far from both its neighbours is forged or damaged */
};

#define WRAP_DISTANCE (UINT32_C(1) << 31)
#define TIME_MAX (INT64_C(1) << 61)
#define CLOCKS_AGREE SECOND
#define FINE_RESOLUTION (20 * MILLISECOND)

/* A packet at a point. */
struct passing {
    nanos time; /* 0 if unknown */
    uint32_t flow, number;
    uint16_t marks, enabled;
    uint8_t direction, point, period_index;
};

static int compare_passings(const void *left, const void *right)
{
    const struct passing *a = left;
    const struct passing *b = right;
    if (a->flow != b->flow)
        return SPOOL_ORDER(a->flow, b->flow);
    if (a->direction != b->direction)
        return SPOOL_ORDER(a->direction, b->direction);
    return SPOOL_ORDER(a->number, b->number);
}

bool packet_store_init(struct packet_store *store)
{
    memset(store, 0, sizeof *store);
    store->passings = spool_create(sizeof(struct passing), PASSINGS_BATCH, compare_passings);
    return store->passings != NULL;
}

void packet_store_clear(struct packet_store *store)
{
    spool_destroy(store->passings);
    paged_array_clear(&store->tables[DIRECTION_C2S].packets);
    paged_array_clear(&store->tables[DIRECTION_S2C].packets);
}

void packet_store_add(struct packet_store *store, size_t point, const struct sighting *sighting)
{
    if (sighting->protocol != PROTOCOL_TUNNEL || sighting->direction > DIRECTION_S2C)
        return;
    struct passing passing;
    memset(&passing, 0, sizeof passing); /* the padding goes into a file */
    passing.time = sighting->untimed || sighting->time > TIME_MAX ? 0 : MAX(sighting->time, 0);
    passing.flow = (uint32_t)sighting->flow;
    passing.number = sighting->number;
    passing.enabled = marks_usable(sighting->enabled);
    passing.marks = sighting->marks & passing.enabled;
    passing.enabled |= PACKET_MARKS_KNOWN;
    passing.direction = (uint8_t)sighting->direction;
    passing.point = (uint8_t)point;
    passing.period_index = (uint8_t)MIN(sighting->period_index, HEADER_PERIOD_COUNT - 1);
    spool_add(store->passings, &passing);
    passing.marks = passing.enabled = 0;
    for (unsigned cut = 0; cut < sighting->unseen; cut++) {
        passing.number++;
        spool_add(store->passings, &passing);
    }
}

bool packet_store_sort(struct packet_store *store, size_t points)
{
    spool_sort(store->passings);
    for (size_t i = 0; i < COUNT_OF(store->tables); i++) {
        store->tables[i].positions = points;
        if (!paged_array_init(&store->tables[i].packets,
                              sizeof(struct packet_record) + points * sizeof(nanos)))
            return false;
    }
    return true;
}

static int position_of(const struct packet_store *store, enum direction direction, size_t point)
{
    return (int)(direction == DIRECTION_C2S ? point
                                            : store->tables[direction].positions - 1 - point);
}

/* Takes back the last packet if it stands alone, given that the next is far too. */
static void drop_stray(struct packet_table *table)
{
    struct paged_array *packets = &table->packets;
    const struct packet_record *before =
        packets->count > 1 ? paged_array_at(packets, packets->count - 2) : NULL;
    if (!before)
        packets->count = 0;
    else if (!before->seen && before->count >= STRAY_DISTANCE)
        packets->count -= 2;
    else if (table->first == packets->count - 1)
        packets->count--;
    table->first = table->first < packets->count ? table->first : 0;
}

static struct packet_record *last_record(struct packet_table *table)
{
    return table->packets.count ? paged_array_at(&table->packets, table->packets.count - 1) : NULL;
}

static struct packet_record *record_for(struct packet_table *table, uint32_t number)
{
    struct packet_record *last = last_record(table);
    if (last && last->number == number)
        return last;
    if (last && number - last->number > STRAY_DISTANCE) {
        drop_stray(table);
        last = last_record(table);
    }
    uint32_t skipped = last ? number - last->number - 1 : 0;
    if (skipped >= WRAP_DISTANCE) {
        table->first = table->packets.count;
    } else if (skipped) {
        struct packet_record *run = paged_array_append(&table->packets);
        run->number = number - skipped;
        run->count = skipped;
    }
    struct packet_record *packet = paged_array_append(&table->packets);
    packet->number = number;
    packet->count = 1;
    return packet;
}

/* Of a packet that a point saw twice, the first time counts. */
static void take_passing(struct packet_table *table, int position, const struct passing *passing,
                         bool timed)
{
    struct packet_record *packet = record_for(table, passing->number);
    packet->seen |= position_bit(position);
    if (passing->time && timed && (!packet->at[position] || passing->time < packet->at[position]))
        packet->at[position] = passing->time;
    if (!packet->enabled) {
        packet->marks = passing->marks;
        packet->enabled = passing->enabled;
        packet->period_index = passing->period_index;
    }
}

/* A clock that jumps between two packets, where another does not, has stepped. */
static void note_steps(struct packet_table *table, const struct packet_record *before,
                       const struct packet_record *packet)
{
    nanos jumps[POSITIONS_MAX] = {0};
    nanos least = NEVER;
    for (size_t position = 0; position < table->positions; position++) {
        if (!before->at[position] || !packet->at[position])
            continue;
        jumps[position] = llabs(packet->at[position] - before->at[position]);
        least = MIN(least, jumps[position]);
    }
    for (size_t position = 0; position < table->positions; position++)
        table->position[position].steps |=
            jumps[position] && jumps[position] - least > CLOCKS_AGREE;
}

static void take_stock(struct packet_table *table)
{
    for (uint64_t i = 0; i < packet_table_count(table); i++) {
        const struct packet_record *packet = packet_table_at(table, i);
        nanos period = header_period(packet->period_index);
        if (i)
            note_steps(table, packet_table_at(table, i - 1), packet);
        table->present |= packet->seen;
        table->enabled |= packet->enabled;
        for (uint16_t left = packet->seen; left; left &= (uint16_t)(left - 1)) {
            struct table_point *position = &table->position[first_position(left)];
            nanos time = packet->at[first_position(left)];
            bool odd = time / period % 2;
            position->seen++;
            position->saw_first |= !packet->number && !table->first;
            position->in_time += time && (!(packet->enabled & MARK_COLOUR) ||
                                          odd == !!(packet->marks & MARK_COLOUR));
        }
    }
}

/* Times that all lie on a grid are exact, not coarse, where every packet takes the same time. */
static bool is_like_clockwork(struct packet_table *table, int one, int other)
{
    nanos delay = 0;
    nanos last = 0;
    uint64_t distinct = 0;
    for (uint64_t i = 0; i < packet_table_count(table); i++) {
        const nanos *at = packet_table_at(table, i)->at;
        if (!at[one] || !at[other])
            continue;
        if (at[other] == at[one] || (delay && at[other] - at[one] != delay))
            return false;
        delay = at[other] - at[one];
        distinct += at[one] != last;
        last = at[one];
    }
    return distinct >= CLOCKWORK_PACKETS && 2 * distinct > table->position[one].seen;
}

static void check_grids(struct packet_table *table)
{
    for (int one = first_position(table->present), other; table->present & positions_after(one);
         one = other) {
        other = first_position(table->present & positions_after(one));
        if (is_like_clockwork(table, one, other))
            table->position[one].exact = table->position[other].exact = true;
    }
}

static void fill(struct packet_store *store, enum direction direction, uint64_t flow)
{
    struct packet_table *table = &store->tables[direction];
    paged_array_reset(&table->packets);
    *table = (struct packet_table){.packets = table->packets, .positions = table->positions};
    for (size_t point = 0; point < table->positions; point++)
        table->position[position_of(store, direction, point)].coverage = &store->coverage[point];
    for (const struct passing *next; (next = spool_peek(store->passings));) {
        if (next->flow != flow || next->direction != direction)
            break;
        take_passing(table, position_of(store, direction, next->point), next,
                     store->coverage[next->point].resolution != NEVER);
        spool_pop(store->passings);
    }
    if (packet_table_count(table) > 1)
        drop_stray(table);
    take_stock(table);
    check_grids(table);
}

/* The flow's clock is best that of a point with fine and steady times, which agrees with the
 * sender's colours and with other points. */
static unsigned merit_of(const struct packet_store *store, size_t point)
{
    uint64_t seen = 0;
    uint64_t in_time = 0;
    bool steady = !store->coverage[point].stepped;
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
        const struct packet_table *table = &store->tables[direction];
        seen += table->position[position_of(store, direction, point)].seen;
        in_time += table->position[position_of(store, direction, point)].in_time;
        steady &= !table->position[position_of(store, direction, point)].steps;
    }
    const struct packet_table *table =
        &store->tables[!packet_table_count(&store->tables[DIRECTION_C2S])];
    int own = position_of(store, (enum direction)(table - store->tables), point);
    unsigned friends = 0;
    for (int other = 0; table->present & position_bit(own) && other < (int)table->positions;
         other++)
        friends += table->present & position_bit(other) &&
                   llabs(table->position[other].lead - table->position[own].lead) < CLOCKS_AGREE;
    bool fine = store->coverage[point].resolution <= FINE_RESOLUTION;
    return (4U * fine + 2U * steady + (5 * in_time > 4 * seen)) * 2 * POSITIONS_MAX + friends;
}

static void set_times(struct packet_store *store, const size_t *points)
{
    for (enum direction direction = DIRECTION_C2S; direction <= DIRECTION_S2C; direction++) {
        struct packet_table *table = &store->tables[direction];
        int ranked[POSITIONS_MAX];
        size_t count = 0;
        for (size_t i = 0; i < table->positions; i++) {
            ranked[count] = position_of(store, direction, points[i]);
            count += table->position[ranked[count]].seen > 0;
        }
        packet_table_set_times(table, ranked, count);
    }
}

/* The points' leads, which the ranking needs, come from a first try in the order given. */
static void choose_clock(struct packet_store *store)
{
    size_t count = store->tables[DIRECTION_C2S].positions;
    size_t points[POSITIONS_MAX] = {0};
    unsigned merits[POSITIONS_MAX] = {0};
    for (size_t i = 0; i < count; i++)
        points[i] = i;
    set_times(store, points);
    bool changed = false;
    for (size_t point = 0; point < count; point++) {
        merits[point] = merit_of(store, point);
        size_t at = point;
        for (; at && merits[points[at - 1]] < merits[point]; at--)
            points[at] = points[at - 1];
        points[at] = point;
        changed |= at != point;
    }
    if (changed)
        set_times(store, points);
}

void packet_store_skip_to(struct packet_store *store, uint64_t flow)
{
    struct passing last = {0};
    uint64_t steps = 0;
    for (const struct passing *next; (next = spool_peek(store->passings)) && next->flow < flow;) {
        steps = next->flow == last.flow ? steps : 0;
        bool follows = next->flow == last.flow && next->number - last.number == 1;
        steps += follows;
        store->flows_skipped += follows && steps == REAL_FLOW_STEPS;
        last = *next;
        spool_pop(store->passings);
    }
}

void packet_store_follow(struct packet_store *store, uint64_t flow)
{
    packet_store_skip_to(store, flow);
    fill(store, DIRECTION_C2S, flow);
    fill(store, DIRECTION_S2C, flow);
    choose_clock(store);
    packet_table_prepare(&store->tables[DIRECTION_C2S]);
    packet_table_prepare(&store->tables[DIRECTION_S2C]);
}

int packet_store_error(const struct packet_store *store)
{
    int error = spool_error(store->passings);
    for (size_t i = 0; !error && i < COUNT_OF(store->tables); i++)
        error = store->tables[i].packets.error;
    return error;
}
