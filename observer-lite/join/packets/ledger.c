/* What the sender's marks say of the packets that the last point did not see.
 *
 * The sender sets L on one later packet for each that it lost. So every missing packet is a debt,
 * which a mark pays. A debt that is still unpaid when its report is overdue was no loss. */
#include <math.h>

#include "observer-lite/join/packets/packet_table.h"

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
    DEBT_CLASSES = POSITIONS_MAX + 2,
};

static unsigned vec_of(const struct packet_record *packet)
{
    return (packet->marks & MARK_VEC) >> MARK_VEC_SHIFT;
}

/* Only an edge's own packet carries its VEC. So if the next edge has a full one, that very packet
 * arrived. An edge that shows none was on a packet that no point saw. */
static void prove_edge(struct packet_table *table, uint64_t edge, bool full)
{
    struct packet_record *packet = packet_table_at(table, edge);
    bool proven = full && vec_of(packet);
    if (packet->seen & position_bit(last_position(table->present))) {
        table->edges++;
        table->edges_proven += proven;
    }
    if (proven)
        packet->flags |= PACKET_ARRIVED;
    else if (full && !packet_table_at(table, edge - 1)->seen)
        packet_table_at(table, edge - 1)->flags |= PACKET_ARRIVED;
}

static void read_spin(struct packet_table *table)
{
    nanos spacings[SPACINGS] = {FIRST_SPACING};
    nanos allowed = FIRST_SPACING;
    nanos edge_time = packet_table_at(table, 0)->time;
    uint64_t edge = 0;
    uint64_t edges = 0;
    uint64_t last_unknown = 0; /* one past the last packet that may hide two edges */
    uint64_t unanswered = 0;
    uint64_t flagged = 0;
    int spin = -1;
    for (uint64_t i = 0; i < packet_table_count(table); i++) {
        struct packet_record *packet = packet_table_at(table, i);
        int value = packet->enabled & MARK_SPIN ? packet->marks & MARK_SPIN : -1;
        bool hides = value < 0 && (packet->count > 1 || packet->seen);
        if (value >= 0 && spin >= 0 && (value != spin || vec_of(packet))) {
            packet->flags |= PACKET_EDGE;
            spacings[++edges % SPACINGS] = MIN(packet->time - edge_time, 4 * allowed);
            allowed = 0;
            for (size_t at = 0; at < SPACINGS; at++)
                allowed = MAX(allowed, spacings[at] + spacings[at] / 2 + STALL_MARGIN);
            allowed = MIN(allowed, 60 * SECOND);
            edge_time = packet->time;
            unanswered = 0;
            if (edge)
                prove_edge(table, edge, last_unknown <= edge && vec_of(packet) == VEC_FULL);
            edge = i;
        } else if (packet->time - edge_time > allowed) {
            packet->flags |= PACKET_STALLED;
            unanswered += value >= 0;
            for (flagged = MAX(flagged, edge); flagged <= i; flagged++)
                packet_table_at(table, flagged)->flags |= PACKET_UNANSWERED;
        }
        table->silence =
            unanswered >= SILENT_PACKETS_MIN ? packet_table_at(table, i)->time - edge_time : 0;
        table->longest_silence = MAX(table->longest_silence, table->silence);
        spin = value >= 0 ? value : spin;
        last_unknown = hides ? i + 1 : last_unknown;
    }
}

struct ledger {
    struct packet_table *table;
    bool proving; /* every unknown mark counts as set, rather than being estimated */
    bool judged;  /* the packets' doubts are known */
    int last;
    uint64_t now;                /* the packets before it have been entered */
    uint64_t oldest;             /* no earlier packet owes anything */
    uint64_t paid[DEBT_CLASSES]; /* no earlier packet of this class has a mark to give back */
    uint64_t due;                /* the packets before it lie a lag back ... */
    uint64_t beats[BEATS];       /* ... and these were the last round trips among them */
    uint64_t settled;
    uint64_t unanswered; /* no earlier packet can take a spare mark */
    bool skipped;        /* the marks that were coming as the table began */
    bool fresh;          /* no more marks can come for packets before the table's first */
};

/* The lower its class, the surer a packet is to be lost. */
static int class_of(const struct ledger *ledger, const struct packet_record *packet)
{
    int furthest = last_position(packet->seen);
    if (furthest == ledger->last || (packet->flags & PACKET_ARRIVED && packet->count == 1))
        return NO_DEBT;
    if (ledger->proving)
        return furthest;
    if (!ledger->judged)
        return furthest + 1;
    if (track_lost_before(packet, ledger->table->present) != POSITION_RECEIVER)
        return 0;
    return furthest + 2;
}

static double debt_of(const struct packet_record *packet)
{
    return fmax((double)packet->count - (double)packet->reported, 0);
}

/* The oldest debts first, so that the fewest fall overdue. Returns the marks that are left over. */
static double pay(struct ledger *ledger, double marks)
{
    ledger->oldest = MAX(ledger->oldest, ledger->settled);
    while (marks > 0 && ledger->oldest < ledger->now) {
        struct packet_record *packet = packet_table_at(ledger->table, ledger->oldest);
        double part = class_of(ledger, packet) == NO_DEBT ? 0 : fmin(marks, debt_of(packet));
        packet->reported += (float)part;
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
            struct packet_record *packet = packet_table_at(ledger->table, *at);
            bool near = class_of(ledger, packet) == rank && time - packet->time <= RECLAIM_REACH;
            double part = near ? fmin(debt, packet->reported) : 0;
            if (near && part <= 0 && *at == ledger->oldest)
                break;
            packet->reported -= (float)part;
            packet->flags |= ledger->proving && part > 0 ? PACKET_ARRIVED : 0;
            debt -= part;
            *at += debt > 0;
        }
    }
    return debt;
}

/* A packet without the mark shows that the sender had no loss left to report. */
static void settle(struct ledger *ledger, nanos time)
{
    struct packet_table *table = ledger->table;
    bool spins = table->enabled & MARK_SPIN;
    for (; ledger->due < ledger->now; ledger->due++) {
        const struct packet_record *packet = packet_table_at(table, ledger->due);
        if (time - packet->time < (spins ? REPORT_LAG : BLIND_REPORT_LAG))
            break;
        if (spins ? packet->flags & PACKET_EDGE : packet->seen & position_bit(ledger->last)) {
            for (size_t i = 0; i + 1 < BEATS; i++)
                ledger->beats[i] = ledger->beats[i + 1];
            ledger->beats[BEATS - 1] = ledger->due;
        }
    }
    /* Marks that were already coming as the table began stand for none of its packets. */
    if (!ledger->fresh && !ledger->skipped && ledger->beats[0] &&
        packet_table_at(table, 0)->marks & MARK_L) {
        for (; ledger->settled < ledger->now; ledger->settled++)
            packet_table_at(table, ledger->settled)->reported = 0;
        ledger->skipped = true;
    }
    /* An outage is settled all at once, and its marks have gone to its first packets. */
    nanos since = packet_table_at(table, ledger->settled)->time;
    for (; ledger->settled < ledger->beats[0]; ledger->settled++) {
        packet_table_at(table, ledger->settled)->flags |= PACKET_SETTLED;
        ledger->fresh = table->has_reports = true;
        struct packet_record overdue = *packet_table_at(table, ledger->settled);
        int rank = class_of(ledger, &overdue);
        if (rank == NO_DEBT || debt_of(&overdue) <= 0)
            continue;
        double debt = reclaim(ledger, rank, since, debt_of(&overdue));
        struct packet_record *packet = packet_table_at(table, ledger->settled);
        packet->reported = (float)(overdue.count - debt);
        if (ledger->proving && debt > 0)
            packet->flags |= PACKET_ARRIVED;
        else if (!ledger->proving && !rank)
            table->unreported += debt;
    }
}

/* The marks for an outage come after it, and are dated back to the packets that went unanswered. */
static void charge_beyond(struct ledger *ledger, double marks)
{
    ledger->unanswered = MAX(ledger->unanswered, ledger->settled);
    while (marks > 0 && ledger->unanswered < ledger->now) {
        struct packet_record *packet = packet_table_at(ledger->table, ledger->unanswered);
        bool fits = packet->flags & PACKET_UNANSWERED && packet->seen & position_bit(ledger->last);
        double part = fits ? fmin(marks, 1 - packet->beyond) : 0;
        packet->beyond += (float)part;
        marks -= part;
        ledger->unanswered += marks > 0;
    }
    packet_table_at(ledger->table, ledger->now)->beyond += (float)marks;
}

static double guess_marks(struct packet_table *table, uint64_t index, uint32_t count)
{
    if (!index || index + 1 == packet_table_count(table) || count > GUESSED_RUN_MAX)
        return 0;
    bool before = packet_table_at(table, index - 1)->marks & MARK_L;
    bool after = packet_table_at(table, index + 1)->marks & MARK_L;
    return count * (before + after) / 2.0;
}

static void keep_ledger(struct packet_table *table, bool proving, bool judged)
{
    struct ledger ledger = {.table = table,
                            .proving = proving,
                            .judged = judged,
                            .last = last_position(table->present),
                            .fresh = !packet_table_at(table, 0)->number};
    uint64_t stale = 0; /* packets */
    table->variance = table->unreported = table->reports = 0;
    for (; ledger.now < packet_table_count(table); ledger.now++) {
        packet_table_at(table, ledger.now)->reported = packet_table_at(table, ledger.now)->beyond =
            0;
        struct packet_record packet = *packet_table_at(table, ledger.now);
        stale += !ledger.fresh;
        bool known = packet.enabled & MARK_L;
        double marks = packet.marks & MARK_L ? 1 : 0;
        if (!known)
            marks = proving ? packet.count : guess_marks(table, ledger.now, packet.count);
        table->variance += known || proving ? 0 : marks * packet.count;
        table->reports += marks;
        double left = pay(&ledger, marks);
        if (known && !(packet.marks & MARK_L))
            settle(&ledger, packet.time);
        if (proving)
            table->surplus +=
                known ? left * ledger.fresh : -(double)(packet.seen ? 0 : packet.count);
        else if (ledger.fresh)
            charge_beyond(&ledger, left);
    }
    /* The last marks too belong to the surest losses. */
    nanos since = packet_table_at(table, ledger.settled)->time;
    for (uint64_t i = ledger.settled; !proving && i < packet_table_count(table); i++) {
        struct packet_record open = *packet_table_at(table, i);
        int rank = class_of(&ledger, &open);
        /* But none was for a packet sent after the path died. */
        if (table->silence && open.flags & PACKET_STALLED)
            break;
        double debt = rank == NO_DEBT ? 0 : reclaim(&ledger, rank, since, debt_of(&open));
        packet_table_at(table, i)->reported = rank == NO_DEBT ? 0 : (float)(open.count - debt);
    }
    /* The first marks may be for packets before the table, and so settle no doubt. */
    for (uint64_t i = 0; judged && i < stale; i++) {
        struct packet_record *packet = packet_table_at(table, i);
        packet->reported = class_of(&ledger, packet) > 0 ? 0 : packet->reported;
    }
}

void trail_read_marks(struct packet_table *table)
{
    if (table->enabled & MARK_SPIN)
        read_spin(table);
    if (table->enabled & MARK_L) {
        keep_ledger(table, true, false);
        keep_ledger(table, false, false);
    }
}

void trail_assign_reports(struct packet_table *table)
{
    if (table->enabled & MARK_L)
        keep_ledger(table, false, true);
}
