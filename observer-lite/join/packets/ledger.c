/* The sender sets L on one later packet for each that it lost. So every packet that did not reach a
 * point is a debt, which a mark pays. A debt that is unpaid when its report is overdue was no loss,
 * and a mark that finds no debt tells of a loss beyond the point. */
#include <math.h>

#include "observer-lite/join/packets/packet_table.h"

/* A loss is reported at most 250 ms after its acknowledgement was due, which is surely past once
 * some round trips have been completed. Without a spin bit, only a long wait shows that. */
#define REPORT_LAG (400 * MILLISECOND)
#define REPORT_LAG_WITHOUT_SPIN (2 * SECOND)
enum { REPORT_ROUND_TRIPS = 3 };

enum { GUESSED_RUN_MAX = 32 /* the marks of a longer run cannot be told from its neighbours' */ };

/* The oldest debts are paid first, so that the fewest fall overdue. */
struct account {
    uint64_t oldest; /* no earlier record owes anything */
    double paid;     /* of that record's debt */
};

struct ledger {
    struct packet_table *table;
    struct block_table *blocks;
    int position;
    uint64_t now; /* the records before it have been entered */
    /* They differ in the marks that no point saw: the first guesses them, and the second takes all
     * as set, so that what it leaves unpaid is proved to have arrived. */
    struct account likely, proof;
    uint64_t due;                       /* the records before it lie a lag back ... */
    uint64_t beats[REPORT_ROUND_TRIPS]; /* ... and these were the last round trips among them */
    uint64_t settled;                   /* the reports of the records before it are overdue */
    uint64_t undated;                   /* no earlier record can take a spare mark */
};

static double debt_of(const struct ledger *ledger, uint64_t index)
{
    const struct packet_record *packet = packet_table_at(ledger->table, index);
    return last_position(packet->seen) < ledger->position ? packet->count : 0;
}

static struct block_row *row_of(const struct ledger *ledger, uint64_t index)
{
    return block_table_at(ledger->blocks, packet_table_at(ledger->table, index)->row);
}

/* Returns the marks that are left over. */
static double pay(const struct ledger *ledger, struct account *account, double marks)
{
    while (marks > 0 && account->oldest < ledger->now) {
        double owed = debt_of(ledger, account->oldest) - account->paid;
        if (marks < owed) {
            account->paid += marks;
            return 0;
        }
        marks -= owed;
        *account = (struct account){account->oldest + 1, 0};
    }
    return marks;
}

/* Gives up on the debt of a record, and returns what it still owed while the point was watching. */
static double write_off(const struct ledger *ledger, struct account *account, uint64_t index)
{
    if (account->oldest != index)
        return 0;
    double owed = debt_of(ledger, index) - account->paid;
    *account = (struct account){index + 1, 0};
    if (owed <= 0)
        return 0;
    return packet_table_watching(ledger->table, index) & position_bit(ledger->position) ? owed : 0;
}

/* For a packet without the mark, which shows that the sender had no loss left to report. */
static void settle(struct ledger *ledger, nanos time)
{
    struct packet_table *table = ledger->table;
    bool spins = table->enabled & MARK_SPIN;
    nanos lag = (spins ? REPORT_LAG : REPORT_LAG_WITHOUT_SPIN) + table->resolution;
    for (; ledger->due < ledger->now; ledger->due++) {
        const struct packet_record *packet = packet_table_at(table, ledger->due);
        if (time - packet->time < lag)
            break;
        if (spins ? packet->flags & PACKET_EDGE : debt_of(ledger, ledger->due) <= 0) {
            for (size_t i = 0; i + 1 < REPORT_ROUND_TRIPS; i++)
                ledger->beats[i] = ledger->beats[i + 1];
            ledger->beats[REPORT_ROUND_TRIPS - 1] = ledger->due;
        }
    }
    for (; ledger->settled < ledger->beats[0]; ledger->settled++) {
        double likely = write_off(ledger, &ledger->likely, ledger->settled);
        double proved = write_off(ledger, &ledger->proof, ledger->settled);
        if (likely <= 0)
            continue;
        struct point_count *count = &row_of(ledger, ledger->settled)->points[ledger->position];
        count->unreported += likely;
        /* That several captures all missed the same packet is less likely than a late report. */
        if (packet_table_at(table, ledger->settled)->seen ||
            packet_table_watching(table, ledger->settled) == position_bit(ledger->position))
            count->missed += (uint64_t)proved;
    }
}

static void add_spare(struct ledger *ledger, uint64_t index, double marks)
{
    struct block_row *row = row_of(ledger, index);
    *(ledger->position == POSITION_SENDER ? &row->reported
                                          : &row->points[ledger->position].spare) += marks;
}

/* The marks for an outage come after it, and are dated back to the packets that went unanswered. */
static void date_spare(struct ledger *ledger, double marks)
{
    ledger->undated = MAX(ledger->undated, ledger->settled);
    for (; marks > 0 && ledger->undated < ledger->now; ledger->undated++) {
        const struct packet_record *packet = packet_table_at(ledger->table, ledger->undated);
        if (!(packet->flags & PACKET_UNANSWERED) || debt_of(ledger, ledger->undated) > 0)
            continue;
        double part = fmin(marks, packet->count);
        add_spare(ledger, ledger->undated, part);
        marks -= part;
    }
    add_spare(ledger, ledger->now, marks);
}

/* Marks come in runs, so those that no point saw are likely to be as their neighbours. */
static double guess_marks(struct packet_table *table, uint64_t index, uint32_t count)
{
    if (!index || index + 1 == packet_table_count(table) || count > GUESSED_RUN_MAX)
        return 0;
    bool before = packet_table_at(table, index - 1)->marks & MARK_L;
    bool after = packet_table_at(table, index + 1)->marks & MARK_L;
    return count * (before + after) / 2.0;
}

void packet_table_keep_ledger(struct packet_table *table, int position, struct block_table *blocks)
{
    struct ledger ledger = {.table = table, .blocks = blocks, .position = position};
    uint64_t count = packet_table_count(table);
    bool from_start = !packet_table_at(table, 0)->number;
    bool marking = false;
    for (; ledger.now < count; ledger.now++) {
        struct packet_record packet = *packet_table_at(table, ledger.now);
        bool known = packet.enabled & MARK_L;
        marking = packet.marks & MARK_L;
        double marks = known ? marking : guess_marks(table, ledger.now, packet.count);
        pay(&ledger, &ledger.proof, known ? marks : packet.count);
        double spare = pay(&ledger, &ledger.likely, marks);
        /* The first marks may be for packets from before the table. */
        if (spare > 0 && (from_start || ledger.settled))
            date_spare(&ledger, spare);
        if (known && !marking)
            settle(&ledger, packet.time);
        if (position == POSITION_SENDER) {
            table->reports += marks;
            table->variance += known ? 0 : marks * packet.count;
        }
    }
    if (position == POSITION_SENDER && ledger.settled)
        table->reported_until = packet_table_at(table, ledger.settled)->time;
    /* If nothing was ever settled, all the marks may be for packets from before the table. */
    if (!ledger.settled)
        ledger.likely = (struct account){0};
    for (uint64_t i = ledger.settled; i < count; i++) {
        double owed = write_off(&ledger, &ledger.likely, i);
        if (owed <= 0)
            continue;
        struct point_count *held = &row_of(&ledger, i)->points[position];
        /* An outage takes as long to report as it lasted, and the sender may still be at it. */
        held->undue += marking && ledger.settled && held->silence.until ? 0 : owed;
    }
}
