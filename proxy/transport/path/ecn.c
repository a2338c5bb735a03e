#include "proxy/transport/path/ecn.h"

enum { TRIAL_PACKETS = 10, CE_RUN_PACKETS = 32 };

/* Ordinary loss can take a whole trial, so the first rests are short. */
#define REST_FIRST SECOND
#define REST_MAX (600 * SECOND)
#define DOUBT_AFTER (250 * MILLISECOND)

/* No queue marks every packet for this long while the sender slows down. */
#define CE_RUN_TIME (5 * SECOND)

static void enter(struct ecn_check *check, enum ecn_state state, nanos now)
{
    check->state = state;
    check->unanswered = check->lost = 0;
    check->since = now;
}

static void take_rest(struct ecn_check *check, nanos rest, nanos now)
{
    enter(check, ECN_RESTING, now);
    check->rest = CLAMP(rest, REST_FIRST, REST_MAX);
}

enum ecn ecn_choose(struct ecn_check *check, nanos now, nanos timeout)
{
    nanos waited = now - check->since;
    if (check->state == ECN_RESTING && waited >= check->rest)
        enter(check, ECN_TRYING, now);
    if (check->state == ECN_WORKING && check->unanswered >= 2 && waited > DOUBT_AFTER + 2 * timeout)
        enter(check, ECN_DOUBTED, now);
    bool in_trial = check->state == ECN_TRYING && check->unanswered < TRIAL_PACKETS &&
                    (check->unanswered == 0 || waited < timeout);
    if (check->state != ECN_WORKING && !in_trial)
        return ECN_NOT_ECT;
    if (check->unanswered++ == 0)
        check->since = now;
    return ECN_ECT0;
}

void ecn_on_acked(struct ecn_check *check, bool ect, nanos sent)
{
    check->acked += ect;
    if (ect && check->state != ECN_RESTING) {
        enter(check, ECN_WORKING, sent);
        check->rest = 0;
    } else if (check->state == ECN_DOUBTED && sent >= check->since) {
        enter(check, ECN_TRYING, sent);
    }
}

void ecn_on_lost(struct ecn_check *check, bool ect, nanos sent)
{
    if (ect && check->state == ECN_TRYING && sent >= check->since &&
        ++check->lost == check->unanswered)
        take_rest(check, 4 * check->rest, sent);
}

static uint64_t catch_up(uint64_t *known, uint64_t count)
{
    uint64_t growth = count > *known ? count - *known : 0;
    *known += growth;
    return growth;
}

struct ecn_counts ecn_on_ack_end(struct ecn_check *check, const struct ecn_counts *counts,
                                 nanos now)
{
    struct ecn_counts growth = {catch_up(&check->echoed.ect0, counts->ect0),
                                catch_up(&check->echoed.ect1, counts->ect1),
                                catch_up(&check->echoed.ce, counts->ce)};
    if (growth.ect0 || check->ce_run == 0)
        check->ce_run_since = now;
    check->ce_run = growth.ect0 ? 0 : check->ce_run + growth.ce;

    uint64_t intact = check->echoed.ect0 + check->echoed.ce;
    if (check->acked > intact ||
        (check->ce_run >= CE_RUN_PACKETS && now - check->ce_run_since > CE_RUN_TIME)) {
        check->acked = MIN(check->acked, intact);
        check->ce_run = 0;
        take_rest(check, REST_MAX, now);
    }
    return growth;
}
