/* A tunnel's stream beside a model of one CUBIC flow (RFC 9438), through the same queue. */
#include "tests/unit/testing.h"

#include <math.h>
#include <stdio.h>

#include "tests/sim/traffic.h"

enum { RIVAL_SIZE = 1472, ACKS_MAX = 1 << 14 };

#define RTT (40 * MILLISECOND)
#define STEP (250 * MICROSECOND)
#define CUBIC_C 0.4
#define CUBIC_BETA 0.7

/* Its packets are tapped behind the queue, and acknowledged one RTT later. */
static struct rival {
    double window, peak, reno; /* packets; `peak` is 0 in slow start */
    nanos epoch;
    uint64_t sent, decided, recovering_until, delivered;
    struct {
        nanos due, sent;
        uint64_t number;
    } acks[ACKS_MAX];
    uint64_t first_ack, end_ack;
} rival;

static void tap(void *context, unsigned point, nanos wall, const struct network_packet *packet)
{
    (void)context, (void)point;
    if (packet->tag != 0)
        return;
    size_t slot = rival.end_ack++ % ACKS_MAX;
    rival.acks[slot].due = wall - WORLD_EPOCH + RTT;
    rival.acks[slot].number = bytes_load64(packet->bytes + 1);
    rival.acks[slot].sent = (nanos)bytes_load64(packet->bytes + 9);
}

static void take_ack(uint64_t number, nanos rtt, nanos now)
{
    bool loss = number > rival.decided && number >= rival.recovering_until;
    bool slow_start_ends = rival.peak == 0 && rtt > RTT + RTT / 8;
    rival.decided = number + 1;
    rival.delivered++;
    if (loss || slow_start_ends) {
        rival.peak = rival.window;
        rival.reno = rival.window *= loss ? CUBIC_BETA : 1;
        rival.epoch = loss ? now : now - (nanos)(1e9 * cbrt(rival.peak * 0.3 / CUBIC_C));
        rival.recovering_until = loss ? rival.sent : 0;
    } else if (rival.peak == 0) {
        rival.window++;
    } else {
        double from_peak = nanos_to_seconds(now - rival.epoch) - cbrt(rival.peak * 0.3 / CUBIC_C);
        rival.reno += 0.53 / rival.window;
        rival.window = MAX(rival.peak + CUBIC_C * pow(from_peak, 3), rival.reno);
    }
}

static void run(struct world *world, nanos duration, bool with_rival)
{
    for (nanos end = world->now + duration; world->now < end; world_run(world, STEP)) {
        for (; rival.first_ack < rival.end_ack; rival.first_ack++) {
            size_t slot = rival.first_ack % ACKS_MAX;
            if (rival.acks[slot].due > world->now)
                break;
            take_ack(rival.acks[slot].number, world->now - rival.acks[slot].sent, world->now);
        }
        while (with_rival && (double)(rival.sent - rival.decided) < rival.window) {
            uint8_t bytes[RIVAL_SIZE] = {0};
            bytes_store64(bytes + 1, rival.sent++);
            bytes_store64(bytes + 9, (uint64_t)world->now);
            network_send(world->network, world->now,
                         &(struct network_packet){.bytes = bytes, .size = sizeof bytes});
        }
    }
}

/* The tunnel's share over `duration`. With a head start below zero, the rival begins first. */
static double share(nanos head_start, nanos duration)
{
    struct world *world = world_create(1, 2);
    network_set(world->network, 0, DIRECTION_C2S,
                &(struct leg_settings){.rate = 200000000, .queue = RTT});
    network_set(world->network, 1, DIRECTION_BOTH, &(struct leg_settings){.delay = RTT / 2});
    world->tap = tap;
    rival = (struct rival){.window = 10};
    world_start(world);
    world_run(world, SECOND);
    run(world, -head_start, true);
    const struct transfer *transfer = world_add_transfer(world, CLIENT, ENDLESS, 0);
    run(world, head_start, false);
    uint64_t read = transfer->ends[SERVER].read;
    rival.delivered = 0;
    run(world, duration, true);
    double ours = (double)(transfer->ends[SERVER].read - read);
    double result = ours / (ours + (double)rival.delivered * (RIVAL_SIZE - 32));
    printf("head start %2d s, over %2d s: %.2f\n", (int)(head_start / SECOND),
           (int)(duration / SECOND), result);
    world_destroy(world);
    return result;
}

static void neither_gets_under_a_quarter(void **state)
{
    (void)state;
    const double shares[] = {share(0, 8 * SECOND), share(0, 20 * SECOND),
                             share(3 * SECOND, 20 * SECOND), share(-3 * SECOND, 20 * SECOND)};
    for (size_t i = 0; i < COUNT_OF(shares); i++)
        assert_true(shares[i] >= 0.25 && shares[i] <= 0.75);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(neither_gets_under_a_quarter)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
