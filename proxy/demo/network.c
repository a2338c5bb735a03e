#include "proxy/demo/network.h"

#include <stdlib.h>
#include <string.h>

#include "common/containers/list.h"
#include "common/prng.h"
#include "proxy/demo/schedule.h"

/* Bodies start at this size, so that a recycled one rarely has to grow. */
enum { USUAL_PACKET_SIZE = 1500 };

/* What all copies of a packet share. The masks have a bit for each segment. */
struct body {
    struct body *next_spare;
    uint64_t tag;
    size_t size, capacity;
    unsigned copies;
    enum direction direction;
    bool counted; /* a data packet */
    uint8_t entered, admitted, left, duplicated, began_loss_event;
    uint8_t bytes[];
};

/* One copy of a packet, on one leg. */
struct copy {
    struct list link; /* in the leg's `held`, or among the spares */
    struct body *body;
    unsigned segment;
    enum ecn ecn;
    bool marked_here;
    nanos entered_at;
    uint64_t position; /* in the order of entering the leg */
    unsigned hold_depth;
    nanos hold_time;
    uint64_t held_until_arrival;
    nanos held_until;
};

struct leg {
    struct leg_settings settings;
    struct prng prng;
    unsigned burst_left;
    bool losing; /* the last data packet was lost */
    nanos link_free_at, last_due;
    nanos bucket_full_at;
    uint64_t positions, furthest_position, arrivals;
    struct list held;
    struct leg_truth truth;
};

struct network {
    struct network_callbacks callbacks;
    unsigned segments;
    struct schedule schedule;
    size_t in_flight, held_count;
    struct body *spare_bodies;
    struct list spare_copies;
    struct leg legs[NETWORK_MAX_SEGMENTS][2];
};

static struct body *take_body(struct network *network, size_t size)
{
    struct body *body = network->spare_bodies;
    if (body) {
        network->spare_bodies = body->next_spare;
        if (body->capacity >= size)
            return body;
        free(body);
    }
    size_t capacity = MAX(size, (size_t)USUAL_PACKET_SIZE);
    body = malloc(sizeof *body + capacity);
    if (body)
        body->capacity = capacity;
    return body;
}

static void release_body(struct network *network, struct body *body)
{
    if (--body->copies > 0)
        return;
    body->next_spare = network->spare_bodies;
    network->spare_bodies = body;
}

/* The schedule has room for every copy that this gives out. */
static struct copy *take_copy(struct network *network, struct body *body)
{
    if (network->in_flight >= NETWORK_MAX_IN_FLIGHT ||
        !schedule_reserve(&network->schedule, network->in_flight + 1))
        return NULL;
    struct copy *copy;
    if (list_is_empty(&network->spare_copies)) {
        copy = malloc(sizeof *copy);
        if (!copy)
            return NULL;
        list_init(&copy->link);
    } else {
        copy = CONTAINER_OF(network->spare_copies.previous, struct copy, link);
        list_remove(&copy->link);
    }
    copy->body = body;
    body->copies++;
    network->in_flight++;
    return copy;
}

static void release_copy(struct network *network, struct copy *copy)
{
    release_body(network, copy->body);
    list_append(&network->spare_copies, &copy->link);
    network->in_flight--;
}

static bool happens(struct leg *leg, double chance)
{
    return chance > 0 && prng_unit(&leg->prng) < chance;
}

/* A burst can begin only behind a packet that was spared, so that bursts never merge. */
static bool lost_in_burst(struct leg *leg)
{
    const struct leg_settings *settings = &leg->settings;
    if (settings->burst_loss <= 0) {
        leg->burst_left = 0;
        return false;
    }
    if (settings->burst_loss >= 1)
        return true;
    double length = MAX(settings->burst_length, 1U);
    if (leg->burst_left == 0) {
        if (happens(leg, settings->burst_loss / (length * (1 - settings->burst_loss))))
            leg->burst_left = settings->burst_fixed ? (unsigned)length : 1;
        return false;
    }
    if (settings->burst_fixed || happens(leg, 1 / length))
        leg->burst_left--;
    return true;
}

static nanos time_to_send(size_t size, uint64_t rate)
{
    return (nanos)((size * 8 * (uint64_t)SECOND + rate / 2) / rate);
}

/* Takes the packet's tokens, if they are there. */
static bool is_policed(struct leg *leg, size_t size, nanos now)
{
    uint64_t rate = leg->settings.police_rate;
    if (!rate)
        return false;
    nanos full_at = MAX(leg->bucket_full_at, now) + time_to_send(size, rate);
    if (full_at - now > time_to_send(leg->settings.police_burst, rate))
        return true;
    leg->bucket_full_at = full_at;
    return false;
}

static nanos queue_wait(const struct leg *leg, nanos now)
{
    return leg->settings.rate ? MAX(leg->link_free_at - now, 0) : 0;
}

static bool is_lost(struct leg *leg, const struct copy *copy, nanos now)
{
    const struct leg_settings *settings = &leg->settings;
    if (settings->down || (settings->mtu && copy->body->size > settings->mtu) ||
        (settings->drop_ect && copy->ecn != ECN_NOT_ECT))
        return true;
    size_t size = copy->body->size;
    bool spared = settings->loss_above && size <= settings->loss_above;
    if (lost_in_burst(leg) || (!spared && happens(leg, settings->loss)) ||
        is_policed(leg, size, now))
        return true;
    return settings->queue && queue_wait(leg, now) > settings->queue;
}

static void count_entry(struct leg *leg, struct body *body, uint8_t bit, bool lost)
{
    if (!body->counted)
        return;
    if (!(body->entered & bit)) {
        body->entered |= bit;
        leg->truth.entered++;
        leg->truth.lost += lost;
        if (lost && !leg->losing) {
            leg->truth.loss_events++;
            body->began_loss_event |= bit;
        }
        leg->losing = lost;
    } else if (!lost && !(body->admitted & bit)) {
        /* This copy makes up for an earlier one. */
        leg->truth.lost--;
        leg->truth.loss_events -= (body->began_loss_event & bit) != 0;
        leg->losing = false;
    }
    if (!lost)
        body->admitted |= bit;
}

static void change_ecn(struct leg *leg, struct copy *copy, nanos now)
{
    const struct leg_settings *settings = &leg->settings;
    if (settings->bleach)
        copy->ecn = ECN_NOT_ECT;
    bool congested = settings->ce_threshold && queue_wait(leg, now) > settings->ce_threshold;
    copy->marked_here = (copy->ecn == ECN_ECT0 || copy->ecn == ECN_ECT1) &&
                        (congested || happens(leg, settings->ce));
    if (copy->marked_here)
        copy->ecn = ECN_CE;
}

/* Takes the packet's turn on the link, and gives the time at which it reaches the far end. */
static nanos transmit(struct leg *leg, size_t size, nanos now)
{
    const struct leg_settings *settings = &leg->settings;
    nanos due = now;
    if (settings->rate)
        due = leg->link_free_at = MAX(leg->link_free_at, now) + time_to_send(size, settings->rate);
    due += settings->delay;
    if (settings->jitter > 0)
        due += (nanos)prng_below(&leg->prng, (uint64_t)settings->jitter + 1);
    if (!settings->jitter_reorders)
        due = MAX(due, leg->last_due);
    leg->last_due = MAX(due, leg->last_due);
    return due;
}

static void launch(struct network *network, struct leg *leg, struct copy *copy, nanos now)
{
    const struct leg_settings *settings = &leg->settings;
    copy->entered_at = now;
    copy->hold_depth = 0;
    if (happens(leg, settings->reorder)) {
        copy->hold_depth = 1 + (unsigned)prng_below(&leg->prng, settings->reorder_depth);
        copy->hold_time =
            settings->reorder_time ? settings->reorder_time : NETWORK_DEFAULT_REORDER_TIME;
    }
    schedule_add(&network->schedule, transmit(leg, copy->body->size, now), copy);
}

static void launch_twin(struct network *network, struct leg *leg, const struct copy *copy,
                        nanos now)
{
    struct body *body = copy->body;
    struct copy *twin = take_copy(network, body);
    if (!twin)
        return;
    *twin = *copy;
    list_init(&twin->link);
    uint8_t bit = (uint8_t)(1U << copy->segment);
    leg->truth.duplicated += body->counted && !(body->duplicated & bit);
    body->duplicated |= bit;
    launch(network, leg, twin, now);
}

static void enter(struct network *network, struct copy *copy, unsigned segment, nanos now)
{
    struct leg *leg = &network->legs[segment][copy->body->direction];
    bool lost = is_lost(leg, copy, now);
    count_entry(leg, copy->body, (uint8_t)(1U << segment), lost);
    if (lost) {
        release_copy(network, copy);
        return;
    }
    copy->segment = segment;
    copy->position = ++leg->positions;
    change_ecn(leg, copy, now);
    launch(network, leg, copy, now);
    if (happens(leg, leg->settings.duplicate))
        launch_twin(network, leg, copy, now);
}

static void count_exit(struct leg *leg, const struct copy *copy, nanos now)
{
    uint8_t bit = (uint8_t)(1U << copy->segment);
    if (!copy->body->counted || (copy->body->left & bit))
        return;
    copy->body->left |= bit;
    leg->truth.left++;
    leg->truth.left_ecn[copy->ecn]++;
    leg->truth.ce_marked += copy->marked_here;
    leg->truth.reordered += copy->position < leg->furthest_position;
    leg->furthest_position = MAX(leg->furthest_position, copy->position);
    histogram_add(&leg->truth.delay, now - copy->entered_at);
}

static void leave(struct network *network, struct leg *leg, struct copy *copy, nanos now)
{
    count_exit(leg, copy, now);
    const struct body *body = copy->body;
    const struct network_callbacks *callbacks = &network->callbacks;
    struct network_packet packet = {body->direction, copy->ecn, body->tag, body->bytes, body->size};
    bool forward = body->direction == DIRECTION_C2S;
    if (copy->segment == (forward ? network->segments - 1 : 0)) {
        if (callbacks->deliver)
            callbacks->deliver(callbacks->context, now, &packet);
        release_copy(network, copy);
        return;
    }
    unsigned next = forward ? copy->segment + 1 : copy->segment - 1;
    if (callbacks->tap)
        callbacks->tap(callbacks->context, MIN(next, copy->segment), now, &packet);
    enter(network, copy, next, now);
}

static void release_held(struct network *network, struct leg *leg, nanos now)
{
    LIST_FOR_EACH (link, &leg->held) {
        struct copy *copy = CONTAINER_OF(link, struct copy, link);
        if (copy->held_until_arrival > leg->arrivals && copy->held_until > now)
            continue;
        list_remove(link);
        network->held_count--;
        leave(network, leg, copy, now);
    }
}

/* Held packets count as arrivals too, so that no more than the depth can ever overtake one. */
static void arrive(struct network *network, struct copy *copy, nanos now)
{
    struct leg *leg = &network->legs[copy->segment][copy->body->direction];
    leg->arrivals++;
    if (copy->hold_depth) {
        copy->held_until_arrival = leg->arrivals + copy->hold_depth;
        copy->held_until = now + copy->hold_time;
        list_append(&leg->held, &copy->link);
        network->held_count++;
    } else {
        leave(network, leg, copy, now);
    }
    release_held(network, leg, now);
}

struct network *network_create(unsigned segments, uint64_t seed,
                               const struct network_callbacks *callbacks)
{
    if (segments < 1 || segments > NETWORK_MAX_SEGMENTS)
        return NULL;
    struct network *network = calloc(1, sizeof *network);
    if (!network)
        return NULL;
    network->callbacks = *callbacks;
    network->segments = segments;
    list_init(&network->spare_copies);
    struct prng seeds = prng_seeded(seed);
    for (unsigned index = 0; index < 2 * segments; index++) {
        struct leg *leg = &network->legs[index / 2][index % 2];
        leg->prng = prng_seeded(prng_next(&seeds));
        list_init(&leg->held);
    }
    return network;
}

void network_destroy(struct network *network)
{
    if (!network)
        return;
    while (schedule_deadline(&network->schedule) != NEVER)
        release_copy(network, schedule_take(&network->schedule));
    schedule_free(&network->schedule);
    for (unsigned index = 0; index < 2 * network->segments; index++) {
        struct leg *leg = &network->legs[index / 2][index % 2];
        LIST_FOR_EACH (link, &leg->held)
            release_copy(network, CONTAINER_OF(link, struct copy, link));
        histogram_clear(&leg->truth.delay);
    }
    LIST_FOR_EACH (link, &network->spare_copies)
        free(CONTAINER_OF(link, struct copy, link));
    while (network->spare_bodies) {
        struct body *body = network->spare_bodies;
        network->spare_bodies = body->next_spare;
        free(body);
    }
    free(network);
}

void network_set(struct network *network, unsigned segment, enum direction direction,
                 const struct leg_settings *settings)
{
    if (direction != DIRECTION_S2C)
        network->legs[segment][DIRECTION_C2S].settings = *settings;
    if (direction != DIRECTION_C2S)
        network->legs[segment][DIRECTION_S2C].settings = *settings;
}

const struct leg_settings *network_settings(const struct network *network, unsigned segment,
                                            enum direction direction)
{
    return &network->legs[segment][direction].settings;
}

void network_send(struct network *network, nanos now, const struct network_packet *packet)
{
    unsigned segment = packet->direction == DIRECTION_C2S ? 0 : network->segments - 1;
    bool counted = packet->size > 0 && packet->bytes[0] == HEADER_TYPE_DATA;
    struct body *body = take_body(network, packet->size);
    struct copy *copy = NULL;
    if (body) {
        *body = (struct body){.tag = packet->tag,
                              .size = packet->size,
                              .capacity = body->capacity,
                              .copies = 1,
                              .direction = packet->direction,
                              .counted = counted};
        if (packet->size > 0)
            memcpy(body->bytes, packet->bytes, packet->size);
        copy = take_copy(network, body);
        release_body(network, body);
    }
    if (!copy) {
        count_entry(&network->legs[segment][packet->direction], &(struct body){.counted = counted},
                    1, true);
        return;
    }
    copy->ecn = packet->ecn;
    enter(network, copy, segment, now);
}

nanos network_deadline(const struct network *network)
{
    nanos deadline = schedule_deadline(&network->schedule);
    for (unsigned index = 0; network->held_count > 0 && index < 2 * network->segments; index++) {
        LIST_FOR_EACH (link, &network->legs[index / 2][index % 2].held)
            deadline = MIN(deadline, CONTAINER_OF(link, struct copy, link)->held_until);
    }
    return deadline;
}

void network_advance(struct network *network, nanos now)
{
    do {
        while (schedule_deadline(&network->schedule) <= now)
            arrive(network, schedule_take(&network->schedule), now);
        for (unsigned index = 0; network->held_count > 0 && index < 2 * network->segments; index++)
            release_held(network, &network->legs[index / 2][index % 2], now);
    } while (schedule_deadline(&network->schedule) <= now);
}

const struct leg_truth *network_truth(const struct network *network, unsigned segment,
                                      enum direction direction)
{
    return &network->legs[segment][direction].truth;
}
