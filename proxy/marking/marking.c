/* Joins the signals. Most packets carry the same marks as the one before, so the marks are kept
 * with the packet number and times up to which they hold, and worked out again only then. */
#include "proxy/marking/marking.h"

#include <sodium.h>
#include <stdlib.h>

#include "common/delay_bit.h"
#include "common/prng.h"
#include "proxy/marking/colour.h"
#include "proxy/marking/delay.h"
#include "proxy/marking/events.h"
#include "proxy/marking/reflection.h"
#include "proxy/marking/spin.h"
#include "proxy/marking/square.h"
#include "proxy/marking/train.h"
#include "proxy/marking/vec.h"

/* The server answers each edge with a packet. So that fast requests and responses do not each pay
 * for one, a client with no token keeps edges that are late anyway this far apart. */
#define LATE_EDGE_SPACING (2 * MILLISECOND)

enum { COUNTER_LOSS, COUNTER_CE, COUNTER_ECT0, COUNTER_ECT1, COUNTER_COUNT };
static const uint16_t counter_marks[COUNTER_COUNT] = {MARK_L, MARK_E, MARK_ECT0, MARK_ECT1};

/* No packet has it, so expecting it sends every packet down the slow path. */
enum { MARK_IMPOSSIBLE = 0x10000 };

struct marking {
    uint16_t marks;       /* of packets below `marks_until` */
    uint16_t timed_marks; /* the spin and colour among them, until `timed_until` */
    uint64_t marks_until;
    nanos timed_until;
    uint32_t watched, expected; /* a packet whose watched marks are as expected says nothing new */
    nanos probe_deadline;
    nanos double_due; /* wall time, as worked out at `colour.from` */
    uint64_t next_sent;

    struct marking_settings settings;
    uint32_t probe_limit; /* 0: none */
    struct probe probe;
    struct spin spin;
    struct vec vec;
    struct delay delay;
    struct train_sender round_trip;
    struct reflection reflection;
    struct unreported counters[COUNTER_COUNT];
    struct colour colour;
    uint16_t greased;
    struct prng grease;
};

static bool uses(const struct marking *marking, uint16_t mark)
{
    return marking->settings.enabled & mark;
}

static nanos spin_deadline(const struct marking *marking)
{
    const struct spin *spin = &marking->spin;
    const struct probe *probe = &marking->probe;
    if (spin->edge_pending && probe_is_allowed(probe, spin->edge_arrived))
        return spin->edge_arrived;
    /* A late or lost edge leaves with the next delay sample, and the two then share packets. */
    if (marking->settings.server || uses(marking, MARK_DELAY))
        return NEVER;
    if (spin->edge_pending)
        return probe->allowed_from;
    nanos timeout = probe->rtt ? delay_t_max(probe->rtt) : DELAY_T_MAX_P;
    return MAX(spin->edge_sent + timeout, probe->allowed_from);
}

static void update_deadline(struct marking *marking)
{
    /* A new sample waits for the edge that is on its way, so that one token serves both. */
    bool edge_coming = marking->spin.heard && !marking->spin.edge_pending;
    marking->delay.not_before = edge_coming ? marking->spin.edge_sent + 2 * marking->probe.rtt : 0;

    nanos spin = uses(marking, MARK_SPIN) ? spin_deadline(marking) : NEVER;
    nanos delay =
        uses(marking, MARK_DELAY) ? delay_deadline(&marking->delay, &marking->probe) : NEVER;
    marking->probe_deadline = MIN(spin, delay);
}

static void update_expected(struct marking *marking)
{
    bool wants_edge = uses(marking, MARK_SPIN) && !marking->spin.heard;
    bool wants_token = uses(marking, MARK_T) && !marking->round_trip.token &&
                       train_is_marking(&marking->round_trip);
    marking->expected = wants_edge || wants_token ? MARK_IMPOSSIBLE : marking->spin.received;
}

static void restart_signals(struct marking *marking, uint16_t signals, uint64_t first_incoming,
                            nanos now)
{
    const struct marking_settings *settings = &marking->settings;
    if (signals & MARK_SPIN)
        marking->spin = (struct spin){.edge_sent = now};
    if (signals & MARK_DELAY)
        marking->delay = (struct delay){.server = settings->server};
    if (signals & MARK_T)
        marking->round_trip = (struct train_sender){.server = settings->server};
    if (signals & MARK_R)
        reflection_start(&marking->reflection, settings->q_log2, first_incoming);
    if (signals & MARK_R && settings->hidden_delay && !settings->server)
        reflection_send_at_once(&marking->reflection, marking->next_sent);
    if (signals & MARK_COLOUR)
        colour_start(&marking->colour, header_period(settings->period_index));
    for (size_t i = 0; i < COUNTER_COUNT; i++) {
        if (signals & counter_marks[i])
            marking->counters[i] = (struct unreported){0};
    }
}

uint64_t marking_seed_for(uint64_t seed, const uint8_t private_key[32], nanos hidden_delay)
{
    uint8_t derived[crypto_kdf_BYTES_MIN];
    crypto_kdf_derive_from_key(derived, sizeof derived, (uint64_t)hidden_delay, "hiddelay",
                               private_key);
    return (uint64_t)bytes_load32(derived) << 32 | (seed & UINT32_MAX);
}

static void configure_probe(struct marking *marking)
{
    const struct marking_settings *settings = &marking->settings;
    probe_configure(&marking->probe, settings->server, settings->probe_rate, marking->probe_limit,
                    uses(marking, MARK_DOUBLE) ? marking->colour.period : 0);
    marking->timed_until = marking->double_due = 0;
}

static void apply_settings(struct marking *marking, nanos now)
{
    const struct marking_settings *settings = &marking->settings;
    configure_probe(marking);
    marking->colour.double_delay =
        (double)(uint16_t)prng_mix(settings->seed & UINT32_MAX) * 0x1p-16;
    /* Grease shows its generator's output, so the hidden delay has the other half of the seed. */
    double share = (double)((settings->seed >> 32) + 1) * 0x1p-32;
    marking->delay.additional =
        settings->server ? 0 : (nanos)(share * (double)settings->hidden_delay);
    marking->grease = prng_seeded((settings->seed & UINT32_MAX) ^ (uint64_t)now);
    marking->greased = settings->grease ? MARKS_ALL & ~settings->enabled : 0;
    marking->watched = settings->enabled & (MARK_SPIN | MARK_DELAY | MARK_T);
    update_expected(marking);
    update_deadline(marking);
}

struct marking *marking_create(const struct marking_settings *settings, uint64_t first_number,
                               nanos now)
{
    struct marking *marking = calloc(1, sizeof(*marking));
    if (!marking)
        return NULL;
    marking->settings = *settings;
    marking->next_sent = first_number;
    restart_signals(marking, MARKS_ALL, first_number, now);
    apply_settings(marking, now);
    return marking;
}

void marking_destroy(struct marking *marking)
{
    free(marking);
}

void marking_configure(struct marking *marking, const struct marking_settings *settings, nanos now)
{
    uint16_t changed = marking->settings.enabled ^ settings->enabled;
    if (settings->q_log2 != marking->settings.q_log2)
        changed |= MARK_R;
    if (settings->period_index != marking->settings.period_index)
        changed |= MARK_COLOUR;
    /* Some packets of the next block may have overtaken others, and so have gone uncounted. */
    uint64_t first_incoming = marking->reflection.open_start + marking->reflection.open_span;
    marking->settings = *settings;
    restart_signals(marking, changed, first_incoming, now);
    apply_settings(marking, now);
}

bool marking_limit_probes(struct marking *marking, uint32_t rate, nanos now)
{
    uint32_t limit = rate < marking->settings.probe_rate ? rate : 0;
    if (limit == marking->probe_limit)
        return false;
    marking->probe_limit = limit;
    configure_probe(marking);
    probe_forgive(&marking->probe, now);
    update_deadline(marking);
    return true;
}

static void hear_timed(struct marking *marking, nanos arrived, uint16_t marks, bool latest)
{
    bool edge =
        latest && uses(marking, MARK_SPIN) && spin_on_receive(&marking->spin, arrived, marks);
    if (edge) {
        vec_on_edge(&marking->vec, marks);
        if (uses(marking, MARK_T))
            train_on_edge(&marking->round_trip, arrived);
    }
    if (marks & MARK_DELAY)
        delay_on_sample(&marking->delay, arrived);
    if (edge || marks & MARK_DELAY) {
        marking->timed_until = 0;
        update_deadline(marking);
    }
}

__attribute__((noinline)) static void hear(struct marking *marking, nanos arrived, uint64_t number,
                                           uint16_t marks, bool latest)
{
    marks &= marking->settings.enabled;

    reflection_on_receive(&marking->reflection, number, marking->next_sent);
    if (uses(marking, MARK_R))
        marking->marks_until = MIN(marking->marks_until, marking->reflection.block_end);
    else
        marking->reflection.block_end = UINT64_MAX;
    hear_timed(marking, arrived, marks, latest);
    if (uses(marking, MARK_T)) {
        train_on_receive(&marking->round_trip, marks);
        if (train_has_mark(&marking->round_trip))
            marking->marks_until = 0;
        /* A mark that was overtaken by its edge could otherwise leave its spin period empty. */
        if (marks & MARK_T && !latest && marking->settings.server &&
            probe_is_allowed(&marking->probe, arrived))
            marking->probe_deadline = marking->timed_until = 0;
    }
    update_expected(marking);
}

void marking_on_receive(struct marking *marking, nanos arrived, uint64_t number, uint16_t marks,
                        bool latest)
{
    if ((marks & marking->watched) != marking->expected ||
        !reflection_count(&marking->reflection, number))
        hear(marking, arrived, number, marks, latest);
}

/* Sends the pending spin edge, unless it is held back. Returns its VEC. */
static uint16_t send_edge(struct marking *marking, nanos now)
{
    struct spin *spin = &marking->spin;
    bool server = marking->settings.server;
    bool prompt = probe_is_prompt(&marking->probe, 0, spin->edge_arrived, now);
    if (!prompt && !server && uses(marking, MARK_VEC) && marking->probe.interval &&
        !probe_is_allowed(&marking->probe, now) && now < spin->edge_sent + LATE_EDGE_SPACING) {
        marking->timed_until = spin->edge_sent + LATE_EDGE_SPACING;
        return 0;
    }
    spin_send_edge(spin, server, now);
    return vec_of_edge(&marking->vec, prompt);
}

/* Updates `timed_marks`, and returns the marks that are for this packet alone. */
static uint16_t send_timed(struct marking *marking, struct instant now, bool added)
{
    bool probing = added && now.steady >= marking->probe_deadline;
    uint16_t once = 0;
    marking->timed_until = NEVER;
    if (marking->spin.edge_pending)
        once |= send_edge(marking, now.steady);
    else if (now.steady >= marking->probe_deadline && !uses(marking, MARK_DELAY))
        marking->spin.edge_sent = now.steady; /* this packet repeats an edge that was lost */
    if (uses(marking, MARK_DELAY))
        once |= delay_on_send(&marking->delay, &marking->probe, now.steady);
    if (!colour_is_current(&marking->colour, now.wall)) {
        once |= colour_on_send(&marking->colour, now.wall);
        marking->double_due = now.wall + colour_time_to_double(&marking->colour, now.wall,
                                                               marking->probe.double_stride);
    }
    if (probing)
        probe_spend(&marking->probe, now.steady);

    update_deadline(marking);
    marking->timed_until = MIN(marking->timed_until, marking->probe_deadline);
    if (uses(marking, MARK_DELAY)) {
        nanos event = delay_next_event(&marking->delay, &marking->probe);
        marking->timed_until = MIN(marking->timed_until, event);
    }
    marking->timed_marks = marking->spin.sent | marking->colour.mark;
    return once;
}

/* The marks that depend on the packet number. Sets `marks_until`. */
static uint16_t send_counted(struct marking *marking, uint64_t number)
{
    struct reflection *reflection = &marking->reflection;
    if (number >= reflection->block_end)
        reflection_next_block(reflection);
    uint16_t marks = square_mark(number, marking->settings.q_log2) | reflection->mark;
    uint64_t until = MIN(square_next_edge(number, marking->settings.q_log2), reflection->block_end);
    for (size_t i = 0; i < COUNTER_COUNT; i++) {
        if (number < marking->counters[i].until) {
            marks |= counter_marks[i];
            until = MIN(until, marking->counters[i].until);
        }
    }
    marking->marks_until = until;
    return marks;
}

__attribute__((noinline)) static uint16_t
work_out_marks(struct marking *marking, struct instant now, uint64_t number, bool added)
{
    uint16_t once = 0;
    if (now.steady >= marking->timed_until || !colour_is_current(&marking->colour, now.wall))
        once = send_timed(marking, now, added);
    marking->marks =
        (marking->timed_marks | send_counted(marking, number)) & marking->settings.enabled;
    /* While an edge is held back, the wire still shows the spin period before it. */
    if (train_has_mark(&marking->round_trip) && !marking->spin.edge_pending) {
        once |= train_on_send(&marking->round_trip);
        if (train_has_mark(&marking->round_trip))
            marking->marks_until = 0;
        update_expected(marking);
    }
    once &= marking->settings.enabled;
    if (marking->greased) {
        once |= (uint16_t)prng_next(&marking->grease) & marking->greased;
        marking->marks_until = 0;
    }
    return marking->marks | once;
}

uint16_t marking_on_send(struct marking *marking, struct instant now, uint64_t number, bool added)
{
    marking->next_sent = number + 1;
    if (number < marking->marks_until && now.steady < marking->timed_until &&
        colour_is_current(&marking->colour, now.wall))
        return marking->marks;
    return work_out_marks(marking, now, number, added);
}

static void count_events(struct marking *marking, size_t counter, int64_t count)
{
    if (!count || !uses(marking, counter_marks[counter]))
        return;
    unreported_add(&marking->counters[counter], marking->next_sent, count);
    /* A mark that is set and stays set changes nothing before `marks_until`. */
    if (count < 0 || !(marking->marks & counter_marks[counter]))
        marking->marks_until = 0;
}

void marking_on_loss(struct marking *marking, int64_t count)
{
    count_events(marking, COUNTER_LOSS, count);
}

void marking_on_ecn_echo(struct marking *marking, uint64_t ect0, uint64_t ect1, uint64_t ce)
{
    count_events(marking, COUNTER_ECT0, (int64_t)(ect0 & INT64_MAX));
    count_events(marking, COUNTER_ECT1, (int64_t)(ect1 & INT64_MAX));
    count_events(marking, COUNTER_CE, (int64_t)(ce & INT64_MAX));
}

void marking_on_rtt(struct marking *marking, nanos rtt)
{
    probe_on_rtt(&marking->probe, CLAMP(rtt, 1, 60 * SECOND));
}

nanos marking_deadline(const struct marking *marking, struct instant now)
{
    int64_t stride = marking->probe.double_stride;
    if (!stride)
        return marking->probe_deadline;
    bool known = now.wall >= marking->colour.from && now.wall < marking->double_due;
    nanos wait = known ? marking->double_due - now.wall
                       : colour_time_to_double(&marking->colour, now.wall, stride);
    return MIN(marking->probe_deadline, now.steady + wait);
}
