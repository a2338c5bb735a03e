#include "proxy/transport/path/pmtu.h"

/* A round is two large probes and a small one. It counts against the size only if the small one
 * passes, so an outage proves nothing, and random loss must take every large probe of every round.
 */
enum {
    PROBES_PER_ROUND = 3,
    SEARCH_ROUNDS = 2,
    VERIFY_ROUNDS = 6,
    FIRST_VERIFY_ROUNDS = 3, /* of a size that has never passed */
    SMALL_GAP = 64,          /* bytes left to search, where a mistake costs little */
    SMALL_SIZES = 4,
    STRIKES = 3,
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
    pmtu->small_size = SIZE_MAX;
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
    if (!pmtu->proven && pmtu->size > pmtu->base) {
        begin(pmtu, PMTU_VERIFYING, pmtu->size);
    } else if (pmtu->too_big > pmtu->size + 1) {
        /* Most likely nothing has changed, and one byte more shows that. */
        begin(pmtu, PMTU_SEARCHING,
              pmtu->rechecking ? pmtu->size + 1 : (pmtu->size + pmtu->too_big) / 2);
        pmtu->rechecking = false;
    } else {
        rest(pmtu, now);
        pmtu->rest = MIN(2 * pmtu->rest, REST_MAX);
    }
}

static void start_at(struct pmtu *pmtu, size_t size, size_t ceiling)
{
    *pmtu = (struct pmtu){.size = MIN(ceiling, size),
                          .base = MIN(ceiling, PMTU_BASE),
                          .ceiling = ceiling,
                          .rest = REST_FIRST,
                          .fallbacks = pmtu->fallbacks};
    search_from_top(pmtu);
}

void pmtu_init(struct pmtu *pmtu, size_t ceiling)
{
    start_at(pmtu, PMTU_FIRST, ceiling);
}

void pmtu_set_ceiling(struct pmtu *pmtu, size_t ceiling)
{
    if (ceiling != pmtu->ceiling)
        pmtu_init(pmtu, ceiling);
}

void pmtu_doubt(struct pmtu *pmtu)
{
    pmtu->rechecking = true;
    search_from_top(pmtu);
}

void pmtu_fall_back(struct pmtu *pmtu)
{
    if (pmtu->size == pmtu->base)
        return;
    pmtu->fallbacks++;
    start_at(pmtu, PMTU_BASE, pmtu->ceiling);
}

static unsigned rounds_needed(const struct pmtu *pmtu)
{
    if (pmtu->state == PMTU_VERIFYING)
        return pmtu->proven ? VERIFY_ROUNDS : FIRST_VERIFY_ROUNDS;
    return pmtu->too_big - pmtu->size <= SMALL_GAP ? 1 : SEARCH_ROUNDS;
}

static void end_round(struct pmtu *pmtu, nanos now)
{
    pmtu->failures += pmtu->small_passed;
    pmtu->to_send = PROBES_PER_ROUND;
    pmtu->deadline = now;
    pmtu->small_passed = false;
    if (pmtu->failures < rounds_needed(pmtu))
        return;
    if (pmtu->state == PMTU_VERIFYING) {
        pmtu_fall_back(pmtu);
    } else {
        pmtu->too_big = pmtu->trying;
        search_on(pmtu, now);
    }
}

size_t pmtu_next_probe(struct pmtu *pmtu, nanos now, nanos timeout, size_t small)
{
    if (now >= pmtu->deadline && pmtu->state == PMTU_SETTLED)
        pmtu_doubt(pmtu);
    else if (now >= pmtu->deadline && pmtu->to_send == 0)
        end_round(pmtu, now);
    if (now < pmtu->deadline)
        return 0;
    if (--pmtu->to_send > 0)
        return pmtu->trying;
    /* An echo names only a size, so that must tell this round's small probe from earlier ones. */
    pmtu->small_size = small + pmtu->rounds++ % SMALL_SIZES;
    pmtu->deadline = now + timeout + SILENT_ROUND;
    pmtu->grace = timeout / 4;
    return pmtu->small_size;
}

void pmtu_on_echo(struct pmtu *pmtu, size_t size, nanos now)
{
    if (size == pmtu->small_size && pmtu->state != PMTU_SETTLED) {
        pmtu->small_passed = true;
        pmtu->deadline = MIN(pmtu->deadline, now + pmtu->grace);
    } else if (pmtu->state == PMTU_SEARCHING && size == pmtu->trying) {
        pmtu->size = size;
        pmtu->proven = true;
        search_on(pmtu, now);
    } else if (size == pmtu->size) {
        pmtu_on_acked(pmtu, size, now);
    }
}

void pmtu_on_acked(struct pmtu *pmtu, size_t size, nanos sent)
{
    if (size <= pmtu->base)
        return;
    pmtu->proven |= size >= pmtu->size;
    pmtu->passed_size = size;
    pmtu->passed_sent = sent;
    if (size < pmtu->strike_size)
        return;
    pmtu->strikes = 0;
    if (pmtu->state == PMTU_VERIFYING && pmtu->proven)
        search_on(pmtu, sent);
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
