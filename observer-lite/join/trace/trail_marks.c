/* What the sender's marks say of the packets that the last point did not see.
 *
 * The sender sets L on one later packet for each that it lost. So every missing packet is a debt,
 * which a mark pays. A debt that is still unpaid when its report is overdue was no loss. */
#include <math.h>

#include "observer-lite/join/trace/trail.h"

/* A loss is reported at most 250 ms after its acknowledgement was due, which is surely past once
 * some round trips have been completed. Without a spin bit, only a long wait shows that. */
#define REPORT_LAG (400 * MILLISECOND)
#define BLIND_REPORT_LAG (2 * SECOND)
#define RECLAIM_REACH SECOND
#define STALL_MARGIN (50 * MILLISECOND)
#define FIRST_SPACING SECOND

enum {
    BEATS = 3,
    SPACINGS = 8,
    VEC_FULL = 3,
    GUESSED_RUN_MAX = 32, /* the marks of a longer run cannot be told from its neighbours' */
    SILENT_PACKETS_MIN = 4,
    NO_DEBT = -1,
    DEBT_CLASSES = TRAIL_PLACES + 2,
};

static unsigned vec_of(const struct track *track)
{
    return (track->marks & MARK_VEC) >> MARK_VEC_SHIFT;
}

/* Only an edge's own packet carries its VEC. So if the next edge has a full one, that very packet
 * arrived. An edge that shows none was on a packet that no point saw. */
static void prove_edge(struct trail *trail, uint64_t edge, bool full)
{
    struct track *track = trail_at(trail, edge);
    bool proven = full && vec_of(track);
    if (track->seen & place_bit(last_place(trail->present))) {
        trail->edges++;
        trail->edges_proven += proven;
    }
    if (proven)
        track->flags |= TRACK_ARRIVED;
    else if (full && !trail_at(trail, edge - 1)->seen)
        trail_at(trail, edge - 1)->flags |= TRACK_ARRIVED;
}

static void read_spin(struct trail *trail)
{
    nanos spacings[SPACINGS] = {FIRST_SPACING};
    nanos allowed = FIRST_SPACING;
    nanos edge_time = trail_at(trail, 0)->time;
    uint64_t edge = 0;
    uint64_t edges = 0;
    uint64_t last_unknown = 0; /* one past the last track that may hide two edges */
    uint64_t unanswered = 0;
    uint64_t flagged = 0;
    int spin = -1;
    for (uint64_t i = 0; i < trail_count(trail); i++) {
        struct track *track = trail_at(trail, i);
        int value = track->enabled & MARK_SPIN ? track->marks & MARK_SPIN : -1;
        bool hides = value < 0 && (track->count > 1 || track->seen);
        if (value >= 0 && spin >= 0 && (value != spin || vec_of(track))) {
            track->flags |= TRACK_EDGE;
            spacings[++edges % SPACINGS] = MIN(track->time - edge_time, 4 * allowed);
            allowed = 0;
            for (size_t at = 0; at < SPACINGS; at++)
                allowed = MAX(allowed, spacings[at] + spacings[at] / 2 + STALL_MARGIN);
            allowed = MIN(allowed, 60 * SECOND);
            edge_time = track->time;
            unanswered = 0;
            if (edge)
                prove_edge(trail, edge, last_unknown <= edge && vec_of(track) == VEC_FULL);
            edge = i;
        } else if (track->time - edge_time > allowed) {
            track->flags |= TRACK_STALLED;
            unanswered += value >= 0;
            for (flagged = MAX(flagged, edge); flagged <= i; flagged++)
                trail_at(trail, flagged)->flags |= TRACK_UNANSWERED;
        }
        trail->silence =
            unanswered >= SILENT_PACKETS_MIN ? trail_at(trail, i)->time - edge_time : 0;
        trail->longest_silence = MAX(trail->longest_silence, trail->silence);
        spin = value >= 0 ? value : spin;
        last_unknown = hides ? i + 1 : last_unknown;
    }
}

struct ledger {
    struct trail *trail;
    bool proving; /* every unknown mark counts as set, rather than being estimated */
    bool judged;  /* the tracks' doubts are known */
    int last;
    uint64_t now;                /* the tracks before it have been entered */
    uint64_t oldest;             /* no earlier track owes anything */
    uint64_t paid[DEBT_CLASSES]; /* no earlier track of this class has a mark to give back */
    uint64_t due;                /* the tracks before it lie a lag back ... */
    uint64_t beats[BEATS];       /* ... and these were the last round trips among them */
    uint64_t settled;
    uint64_t unanswered; /* no earlier track can take a spare mark */
    bool skipped;        /* the marks that were coming as the trail began */
    bool fresh;          /* no more marks can come for packets before the trail's first */
};

/* The lower its class, the surer a packet is to be lost. */
static int class_of(const struct ledger *ledger, const struct track *track)
{
    int furthest = last_place(track->seen);
    if (furthest == ledger->last || (track->flags & TRACK_ARRIVED && track->count == 1))
        return NO_DEBT;
    if (ledger->proving)
        return furthest;
    if (!ledger->judged)
        return furthest + 1;
    if (track_lost_before(track, ledger->trail->present) != TRAIL_RECEIVER)
        return 0;
    return furthest + 2;
}

static double debt_of(const struct track *track)
{
    return fmax((double)track->count - (double)track->reported, 0);
}

/* The oldest debts first, so that the fewest fall overdue. Returns the marks that are left over. */
static double pay(struct ledger *ledger, double marks)
{
    ledger->oldest = MAX(ledger->oldest, ledger->settled);
    while (marks > 0 && ledger->oldest < ledger->now) {
        struct track *track = trail_at(ledger->trail, ledger->oldest);
        double part = class_of(ledger, track) == NO_DEBT ? 0 : fmin(marks, debt_of(track));
        track->reported += (float)part;
        marks -= part;
        ledger->oldest += marks > 0;
    }
    return marks;
}

/* A mark does not name its packet. So an overdue debt first takes back the marks of packets near it
 * that are less sure to be lost. Returns what is still owed. */
static double reclaim(struct ledger *ledger, int sure, nanos time, double debt)
{
    for (int rank = ledger->last + 1; rank > sure && debt > 0; rank--) {
        uint64_t *at = &ledger->paid[rank];
        while (debt > 0 && *at <= ledger->oldest && *at < ledger->now) {
            struct track *track = trail_at(ledger->trail, *at);
            bool near = class_of(ledger, track) == rank && time - track->time <= RECLAIM_REACH;
            double part = near ? fmin(debt, track->reported) : 0;
            if (near && part <= 0 && *at == ledger->oldest)
                break;
            track->reported -= (float)part;
            track->flags |= ledger->proving && part > 0 ? TRACK_ARRIVED : 0;
            debt -= part;
            *at += debt > 0;
        }
    }
    return debt;
}

/* A packet without the mark shows that the sender had no loss left to report. */
static void settle(struct ledger *ledger, nanos time)
{
    struct trail *trail = ledger->trail;
    bool spins = trail->enabled & MARK_SPIN;
    for (; ledger->due < ledger->now; ledger->due++) {
        const struct track *track = trail_at(trail, ledger->due);
        if (time - track->time < (spins ? REPORT_LAG : BLIND_REPORT_LAG))
            break;
        if (spins ? track->flags & TRACK_EDGE : track->seen & place_bit(ledger->last)) {
            for (size_t i = 0; i + 1 < BEATS; i++)
                ledger->beats[i] = ledger->beats[i + 1];
            ledger->beats[BEATS - 1] = ledger->due;
        }
    }
    /* Marks that were already coming as the trail began stand for none of its packets. */
    if (!ledger->fresh && !ledger->skipped && ledger->beats[0] &&
        trail_at(trail, 0)->marks & MARK_L) {
        for (; ledger->settled < ledger->now; ledger->settled++)
            trail_at(trail, ledger->settled)->reported = 0;
        ledger->skipped = true;
    }
    /* An outage is settled all at once, and its marks have gone to its first packets. */
    nanos since = trail_at(trail, ledger->settled)->time;
    for (; ledger->settled < ledger->beats[0]; ledger->settled++) {
        trail_at(trail, ledger->settled)->flags |= TRACK_SETTLED;
        ledger->fresh = trail->has_reports = true;
        struct track overdue = *trail_at(trail, ledger->settled);
        int rank = class_of(ledger, &overdue);
        if (rank == NO_DEBT || debt_of(&overdue) <= 0)
            continue;
        double debt = reclaim(ledger, rank, since, debt_of(&overdue));
        struct track *track = trail_at(trail, ledger->settled);
        track->reported = (float)(overdue.count - debt);
        if (ledger->proving && debt > 0)
            track->flags |= TRACK_ARRIVED;
        else if (!ledger->proving && !rank)
            trail->unreported += debt;
    }
}

/* The marks for an outage come after it, and are dated back to the packets that went unanswered. */
static void charge_beyond(struct ledger *ledger, double marks)
{
    ledger->unanswered = MAX(ledger->unanswered, ledger->settled);
    while (marks > 0 && ledger->unanswered < ledger->now) {
        struct track *track = trail_at(ledger->trail, ledger->unanswered);
        bool fits = track->flags & TRACK_UNANSWERED && track->seen & place_bit(ledger->last);
        double part = fits ? fmin(marks, 1 - track->beyond) : 0;
        track->beyond += (float)part;
        marks -= part;
        ledger->unanswered += marks > 0;
    }
    trail_at(ledger->trail, ledger->now)->beyond += (float)marks;
}

static double guess_marks(struct trail *trail, uint64_t index, uint32_t count)
{
    if (!index || index + 1 == trail_count(trail) || count > GUESSED_RUN_MAX)
        return 0;
    bool before = trail_at(trail, index - 1)->marks & MARK_L;
    bool after = trail_at(trail, index + 1)->marks & MARK_L;
    return count * (before + after) / 2.0;
}

static void keep_ledger(struct trail *trail, bool proving, bool judged)
{
    struct ledger ledger = {.trail = trail,
                            .proving = proving,
                            .judged = judged,
                            .last = last_place(trail->present),
                            .fresh = !trail_at(trail, 0)->number};
    uint64_t stale = 0; /* tracks */
    trail->variance = trail->unreported = trail->reports = 0;
    for (; ledger.now < trail_count(trail); ledger.now++) {
        trail_at(trail, ledger.now)->reported = trail_at(trail, ledger.now)->beyond = 0;
        struct track track = *trail_at(trail, ledger.now);
        stale += !ledger.fresh;
        bool known = track.enabled & MARK_L;
        double marks = track.marks & MARK_L ? 1 : 0;
        if (!known)
            marks = proving ? track.count : guess_marks(trail, ledger.now, track.count);
        trail->variance += known || proving ? 0 : marks * track.count;
        trail->reports += marks;
        double left = pay(&ledger, marks);
        if (known && !(track.marks & MARK_L))
            settle(&ledger, track.time);
        if (proving)
            trail->surplus += known ? left * ledger.fresh : -(double)(track.seen ? 0 : track.count);
        else if (ledger.fresh)
            charge_beyond(&ledger, left);
    }
    /* The last marks too belong to the surest losses. */
    nanos since = trail_at(trail, ledger.settled)->time;
    for (uint64_t i = ledger.settled; !proving && i < trail_count(trail); i++) {
        struct track open = *trail_at(trail, i);
        int rank = class_of(&ledger, &open);
        /* But none was for a packet sent after the path died. */
        if (trail->silence && open.flags & TRACK_STALLED)
            break;
        double debt = rank == NO_DEBT ? 0 : reclaim(&ledger, rank, since, debt_of(&open));
        trail_at(trail, i)->reported = rank == NO_DEBT ? 0 : (float)(open.count - debt);
    }
    /* The first marks may be for packets before the trail, and so settle no doubt. */
    for (uint64_t i = 0; judged && i < stale; i++) {
        struct track *track = trail_at(trail, i);
        track->reported = class_of(&ledger, track) > 0 ? 0 : track->reported;
    }
}

void trail_read_marks(struct trail *trail)
{
    if (trail->enabled & MARK_SPIN)
        read_spin(trail);
    if (trail->enabled & MARK_L) {
        keep_ledger(trail, true, false);
        keep_ledger(trail, false, false);
    }
}

void trail_assign_reports(struct trail *trail)
{
    if (trail->enabled & MARK_L)
        keep_ledger(trail, false, true);
}
