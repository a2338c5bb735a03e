#include "tests/sim/filming.h"

#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "observer-lite/capture/pcap_writer.h"
#include "observer-lite/signals/figure.h"
#include "tests/sim/traffic.h"
#include "tests/unit/testing.h"

enum { FRAMES_MAX = 1 << 16 };

enum fault_kind { NO_FAULT, RANDOM_LOSS, BURSTS, OUTAGE, DEATH, FAULT_KINDS };

struct shooting {
    struct film *film;
    nanos start; /* Unix time; 0 until the captures run */
};

__attribute__((format(printf, 2, 3))) static void tell(char text[FILM_TEXT_SIZE],
                                                       const char *format, ...)
{
    size_t used = strlen(text);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text + used, FILM_TEXT_SIZE - used, format, arguments);
    va_end(arguments);
}

static nanos between(struct prng *prng, double least, double most)
{
    return (nanos)((least + (most - least) * prng_unit(prng)) * (double)SECOND);
}

static void on_tap(void *context, unsigned point, nanos wall, const struct network_packet *packet)
{
    struct shooting *shooting = context;
    struct film *film = shooting->film;
    struct header header;
    if (!shooting->start || !header_read(&header, packet->bytes, packet->size))
        return;
    assert_true(film->counts[point] < FRAMES_MAX);
    struct film_frame *frame = &film->frames[point][film->counts[point]++];
    *frame = (struct film_frame){.time = wall - shooting->start, .direction = packet->direction};
    memcpy(frame->header, packet->bytes, HEADER_SIZE);
}

static void add_traffic(struct world *world, struct film *film, struct prng *prng)
{
    static const char *const names[] = {"idle", "sparse", "steady", "one-way", "bulk"};
    uint64_t load = prng_below(prng, COUNT_OF(names));
    tell(film->text, "%s traffic", names[load]);
    struct source_settings source = {.interval = (load == 1 ? 40 : 5) * MILLISECOND,
                                     .poisson = true,
                                     .size = 100,
                                     .echo = load != 3};
    if (load == 4)
        world_add_transfer(world, CLIENT, ENDLESS, 1000);
    else if (load)
        world_add_source(world, &source);
}

static uint64_t lost_on(const struct world *world, unsigned segment)
{
    return network_truth(world->network, segment, DIRECTION_C2S)->lost +
           network_truth(world->network, segment, DIRECTION_S2C)->lost;
}

static void run_fault(struct world *world, struct film *film, struct prng *prng)
{
    static const char *const names[] = {"nothing", "loss", "bursts", "an outage", "death"};
    enum fault_kind kind = (enum fault_kind)prng_below(prng, FAULT_KINDS);
    enum direction direction = (enum direction)prng_below(prng, 3);
    struct film_fault *fault = &film->fault;
    fault->segment = (unsigned)prng_below(prng, FILM_SEGMENTS);
    fault->outage = kind >= OUTAGE;
    fault->start = between(prng, 2, 9);
    fault->end = kind == DEATH ? FILM_LENGTH : fault->start + between(prng, 2.5, 4.5);
    if (kind == RANDOM_LOSS && prng_below(prng, 3) == 0) {
        fault->start = 0;
        fault->end = FILM_LENGTH;
    }
    struct leg_settings usual = *network_settings(world->network, fault->segment, DIRECTION_C2S);
    struct leg_settings faulty = usual;
    faulty.down = fault->outage;
    faulty.loss = kind == RANDOM_LOSS ? 0.02 + 0.13 * prng_unit(prng) : 0;
    faulty.burst_loss = kind == BURSTS ? 0.08 : 0;
    faulty.burst_length = 6;
    tell(film->text, ", %s on segment %u (%s) from %.2f to %.2f s", names[kind], fault->segment,
         direction_name(direction), nanos_to_seconds(fault->start), nanos_to_seconds(fault->end));
    uint64_t before = lost_on(world, fault->segment);
    world_run(world, fault->start);
    network_set(world->network, fault->segment, direction, &faulty);
    world_run(world, fault->end - fault->start);
    fault->lost = kind == NO_FAULT ? 0 : lost_on(world, fault->segment) - before;
    if (kind != DEATH)
        network_set(world->network, fault->segment, direction, &usual);
    world_run(world, FILM_LENGTH - fault->end);
}

struct film *film_shoot(uint64_t seed)
{
    struct film *film = calloc(1, sizeof *film);
    assert_non_null(film);
    for (size_t point = 0; point < FILM_POINTS; point++) {
        film->frames[point] = calloc(FRAMES_MAX, sizeof(struct film_frame));
        assert_non_null(film->frames[point]);
    }
    struct prng prng = prng_seeded(seed);
    struct shooting shooting = {.film = film};
    struct world *world = world_create(seed, FILM_SEGMENTS);
    world->context = &shooting;
    world->tap = on_tap;
    world->sites[CLIENT].settings.max_rate = world->sites[SERVER].settings.max_rate = 3000000;
    uint64_t second = prng_below(&prng, (uint64_t)4 * FILM_SEGMENTS); /* also loses a little */
    for (unsigned segment = 0; segment < FILM_SEGMENTS; segment++) {
        nanos delay = between(&prng, 0.001, 0.02);
        struct leg_settings leg = {.delay = delay, .jitter = delay / 20};
        leg.jitter_reorders = prng_below(&prng, 2);
        leg.loss = segment == second ? 0.01 : 0;
        film->delay[segment] = delay + leg.jitter / 2;
        network_set(world->network, segment, DIRECTION_BOTH, &leg);
    }
    world_start(world);
    assert_true(world_run_until(world, world_is_up, 10 * SECOND));
    add_traffic(world, film, &prng);
    if (second < FILM_SEGMENTS)
        tell(film->text, ", 1%% on segment %u", (unsigned)second);
    world_run(world, 2 * SECOND - (WORLD_EPOCH + world->now) % SECOND);
    shooting.start = WORLD_EPOCH + world->now;
    run_fault(world, film, &prng);
    for (unsigned segment = 0; segment < FILM_SEGMENTS; segment++) {
        for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++)
            film->lost[segment][way] = network_truth(world->network, segment, way)->lost;
    }
    film->epoch = shooting.start;
    world_destroy(world);
    return film;
}

void film_destroy(struct film *film)
{
    for (size_t point = 0; point < FILM_POINTS; point++)
        free(film->frames[point]);
    free(film);
}

static void draw_missing(struct flaws *flaws, uint64_t kind, struct prng *prng, char *text)
{
    static const unsigned samplings[] = {2, 3, 10, 50};
    nanos from = between(prng, 1, 13);
    nanos to = from + between(prng, 0.5, 7);
    double seconds[] = {nanos_to_seconds(from), nanos_to_seconds(to)};
    if (kind <= 1) {
        uint64_t spared = prng_below(prng, 4);
        double chance = 0.005 + 0.06 * prng_unit(prng);
        flaws->drop_burst = kind ? 2 + (unsigned)prng_below(prng, 20) : 1;
        for (size_t way = 0; way < DIRECTION_BOTH; way++)
            flaws->drops[way] = way == spared ? 0 : chance / flaws->drop_burst * (kind ? 2 : 1);
        tell(text, " drops %.4f/%.4f by %u", flaws->drops[0], flaws->drops[1], flaws->drop_burst);
    } else if (kind == 2) {
        flaws->sampling = samplings[prng_below(prng, COUNT_OF(samplings))];
        tell(text, " sampled 1:%u", flaws->sampling);
    } else if (kind == 3) {
        flaws->hole[0] = from;
        flaws->hole[1] = to;
        tell(text, " hole %.2f-%.2f", seconds[0], seconds[1]);
    } else if (kind <= 5) {
        *(kind == 4 ? &flaws->end : &flaws->start) = from;
        tell(text, " %s %.2f", kind == 4 ? "ends" : "starts", seconds[0]);
    } else {
        flaws->bypassed = (enum direction)prng_below(prng, 2);
        flaws->bypass[0] = from;
        flaws->bypass[1] = prng_below(prng, 2) ? to : NEVER;
        tell(text, " %s bypassed %.2f-%.2f", direction_name(flaws->bypassed), seconds[0],
             fmin(nanos_to_seconds(flaws->bypass[1]), 99));
    }
}

static void draw_timing(struct flaws *flaws, uint64_t kind, struct prng *prng, char *text)
{
    static const nanos ticks[] = {MILLISECOND, 4 * MILLISECOND, 10 * MILLISECOND, SECOND};
    static const double scales[] = {0.05, 2, 30, 7200};
    double scale = scales[prng_below(prng, COUNT_OF(scales))];
    if (kind == 0) {
        flaws->offset = between(prng, -scale, scale);
        flaws->drift = (prng_unit(prng) - 0.5) * 400e-6;
        tell(text, " offset %.3f drift %.0f", nanos_to_seconds(flaws->offset), flaws->drift * 1e6);
    } else if (kind == 1) {
        flaws->step = between(prng, -scale, scale);
        flaws->step_at = between(prng, 1, 15);
        tell(text, " step %.3f at %.2f", nanos_to_seconds(flaws->step),
             nanos_to_seconds(flaws->step_at));
    } else if (kind == 2) {
        flaws->tick = ticks[prng_below(prng, COUNT_OF(ticks))];
        tell(text, " tick %.3f", nanos_to_seconds(flaws->tick));
    } else if (kind == 3) {
        flaws->frozen = prng_below(prng, 3) == 0;
        flaws->absurd = flaws->frozen ? 0 : 0.01;
        tell(text, flaws->frozen ? " frozen" : " absurd");
    } else {
        flaws->repeats = prng_below(prng, 2) ? 1 : 0.1;
        tell(text, " repeats %.1f", flaws->repeats);
    }
}

struct flaws flaws_draw(struct prng *prng, char text[FILM_TEXT_SIZE])
{
    enum { MISSING_KINDS = 7, TIMING_KINDS = 5 };
    struct flaws flaws = {0};
    for (uint64_t left = 1 + prng_below(prng, 3); left; left--) {
        uint64_t kind = prng_below(prng, MISSING_KINDS + TIMING_KINDS);
        if (kind < MISSING_KINDS)
            draw_missing(&flaws, kind, prng, text);
        else
            draw_timing(&flaws, kind - MISSING_KINDS, prng, text);
    }
    return flaws;
}

static bool is_in_view(const struct film_frame *frame, const struct flaws *flaws)
{
    nanos time = frame->time;
    return time >= flaws->start && (!flaws->end || time < flaws->end) &&
           (time < flaws->hole[0] || time >= flaws->hole[1]) &&
           (frame->direction != flaws->bypassed || time < flaws->bypass[0] ||
            time >= flaws->bypass[1]);
}

static nanos stamp(const struct film *film, nanos time, const struct flaws *flaws,
                   struct prng *prng)
{
    if (flaws->frozen)
        return film->epoch;
    if (prng_unit(prng) < flaws->absurd)
        return prng_below(prng, 2) ? 0 : (nanos)prng_below(prng, UINT32_MAX) * SECOND;
    time += film->epoch + flaws->offset + (nanos)(flaws->drift * (double)time) +
            (time >= flaws->step_at ? flaws->step : 0);
    return flaws->tick ? time - time % flaws->tick : time;
}

void film_print(const struct film *film, unsigned point, const struct flaws *flaws,
                struct prng *prng, FILE *file)
{
    struct address ends[2] = {0};
    for (uint32_t end = 0; end < COUNT_OF(ends); end++)
        ends[end].v4 = (struct sockaddr_in){.sin_family = AF_INET,
                                            .sin_port = htons(end ? 7000 : 40000),
                                            .sin_addr.s_addr = htonl(0xC0000201 + end)};
    pcap_writer_begin(file);
    unsigned dropping = 0;
    for (size_t i = 0; i < film->counts[point]; i++) {
        const struct film_frame *frame = &film->frames[point][i];
        if (!dropping && prng_unit(prng) < flaws->drops[frame->direction])
            dropping = MAX(flaws->drop_burst, 1);
        bool dropped = dropping && flaws->drops[frame->direction] > 0;
        dropping -= dropped;
        if (dropped || !is_in_view(frame, flaws) || prng_below(prng, flaws->sampling))
            continue;
        struct pcap_datagram datagram = {.time = stamp(film, frame->time, flaws, prng),
                                         .source = &ends[frame->direction],
                                         .destination = &ends[!frame->direction],
                                         .payload = frame->header,
                                         .size = bytes_load16(frame->header + 6),
                                         .kept = HEADER_SIZE};
        pcap_writer_add(file, &datagram);
        if (prng_unit(prng) < flaws->repeats)
            pcap_writer_add(file, &datagram);
    }
}
