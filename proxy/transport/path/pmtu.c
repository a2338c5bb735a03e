#include "proxy/transport/path/pmtu.h"

/* A round is two large probes and a small one. It counts against the size only if the small one
 * passes, so an outage proves nothing, and random loss must take every large probe of every round.
 */
enum {
    PROBES_PER_ROUND = 3,
    SEARCH_ROUNDS = 2,
    VERIFY_ROUNDS = 6,
    STRIKES = 3,
    PRECISION = 8,
};

#define REST_FIRST (15 * SECOND)
#define REST_MAX (120 * SECOND)
#define SILENT_ROUND (500 * MILLISECOND)

static void begin(struct pmtu *pmtu, enum pmtu_state state, size_t size)
{
    pmtu->state = state;
    pmtu->trying = size;
    pmtu->failures = pmtu->strikes = 0;
    pmtu->to_send = PROBES_PER_ROUND;
    pmtu->small_passed = false;
    pmtu->deadline = 0;
}

static void rest(struct pmtu *pmtu, nanos now)
{
    pmtu->state = PMTU_SETTLED;
    pmtu->to_send = 0;
    pmtu->deadline = pmtu->size < pmtu->ceiling ? now + pmtu->rest : NEVER;
}

static void search_from_top(struct pmtu *pmtu)
{
    pmtu->too_big = pmtu->ceiling + 1;
    if (pmtu->size < pmtu->ceiling)
        begin(pmtu, PMTU_SEARCHING, pmtu->ceiling);
    else
        rest(pmtu, 0);
}

static void search_on(struct pmtu *pmtu, nanos now)
{
    if (pmtu->too_big > pmtu->size + PRECISION) {
        begin(pmtu, PMTU_SEARCHING, (pmtu->size + pmtu->too_big) / 2);
        return;
    }
    rest(pmtu, now);
    pmtu->rest = MIN(2 * pmtu->rest, REST_MAX);
}

void pmtu_init(struct pmtu *pmtu, size_t ceiling)
{
    size_t base = MIN(ceiling, PMTU_BASE);
    *pmtu = (struct pmtu){.size = base,
                          .base = base,
                          .ceiling = ceiling,
                          .rest = REST_FIRST,
                          .fallbacks = pmtu->fallbacks};
    search_from_top(pmtu);
}

void pmtu_set_ceiling(struct pmtu *pmtu, size_t ceiling)
{
    if (ceiling != pmtu->ceiling)
        pmtu_init(pmtu, ceiling);
}

void pmtu_fall_back(struct pmtu *pmtu)
{
    if (pmtu->size == pmtu->base)
        return;
    pmtu->fallbacks++;
    pmtu_init(pmtu, pmtu->ceiling);
}

static void end_round(struct pmtu *pmtu, nanos now)
{
    pmtu->failures += pmtu->small_passed;
    pmtu->to_send = PROBES_PER_ROUND;
    pmtu->deadline = pmtu->small_passed ? now : now + SILENT_ROUND;
    pmtu->small_passed = false;
    if (pmtu->state == PMTU_VERIFYING && pmtu->failures == VERIFY_ROUNDS) {
        pmtu_fall_back(pmtu);
    } else if (pmtu->state == PMTU_SEARCHING && pmtu->failures == SEARCH_ROUNDS) {
        pmtu->too_big = pmtu->trying;
        search_on(pmtu, now);
    }
}

size_t pmtu_next_probe(struct pmtu *pmtu, nanos now, nanos timeout, size_t small)
{
    if (now >= pmtu->deadline && pmtu->state == PMTU_SETTLED)
        search_from_top(pmtu);
    else if (now >= pmtu->deadline && pmtu->to_send == 0)
        end_round(pmtu, now);
    if (now < pmtu->deadline)
        return 0;
    if (--pmtu->to_send > 0)
        return pmtu->trying;
    pmtu->deadline = now + timeout;
    return small;
}

void pmtu_on_echo(struct pmtu *pmtu, size_t size, nanos now)
{
    if (size < pmtu->base) {
        pmtu->small_passed = true;
    } else if (pmtu->state == PMTU_SEARCHING && size == pmtu->trying) {
        pmtu->size = size;
        search_on(pmtu, now);
    } else if (size == pmtu->size) {
        pmtu_on_acked(pmtu, size, now);
    }
}

void pmtu_on_acked(struct pmtu *pmtu, size_t size, nanos sent)
{
    if (size <= pmtu->base)
        return;
    pmtu->passed_size = size;
    pmtu->passed_sent = sent;
    if (size < pmtu->strike_size)
        return;
    pmtu->strikes = 0;
    if (pmtu->state == PMTU_VERIFYING)
        rest(pmtu, sent);
}

void pmtu_on_lost(struct pmtu *pmtu, size_t size, nanos sent)
{
    if (size <= pmtu->base || size > pmtu->size || pmtu->state == PMTU_VERIFYING ||
        (size <= pmtu->passed_size && sent <= pmtu->passed_sent))
        return;
    pmtu->strike_size = pmtu->strikes ? MIN(pmtu->strike_size, size) : size;
    if (++pmtu->strikes == STRIKES)
        begin(pmtu, PMTU_VERIFYING, pmtu->size);
}
