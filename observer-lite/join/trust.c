#include "observer-lite/join/trust.h"

enum {
    /* A capture drops packets all along if it does so in one of this many blocks. A rarer miss
     * casts doubt only on the blocks around it. */
    DROPPING_BLOCKS = 100,
    /* Counts cannot show where a short hole lies, and its two edges look like drops. */
    HOLE_EDGES = 2,
    /* A point samples if it has a gap for every so many packets, and the path did not make them. */
    SAMPLED_GAP_SPACING = 4,
};

/* One point in one direction. */
struct subject {
    struct block_table *table;
    int position;
    struct point_flaws *flaws;
    struct subject *opposite; /* the same point in the other direction */
    bool is_masked;           /* the marks tell mostly of loss beyond it, and so cannot check it */
    uint64_t cursor;          /* no earlier row is asked for by time again */
};

static const struct point_count *count_at(const struct subject *subject, uint64_t index)
{
    return &block_table_at(subject->table, index)->points[subject->position];
}

/* The counts of the rows from `first` up to `end`, with the extent and facts of their silences. */
static struct point_count sum_rows(const struct subject *subject, uint64_t first, uint64_t end)
{
    struct point_count sum = {0};
    for (uint64_t i = first; i < MIN(end, subject->table->rows.count); i++) {
        const struct point_count *count = count_at(subject, i);
        sum.seen += count->seen;
        sum.went_on += count->went_on;
        sum.missed += count->missed;
        sum.lacking += count->lacking;
        sum.unreported += count->unreported;
        sum.undue += count->undue;
        sum.spare += count->spare;
        if (!count->silence.until)
            continue;
        sum.silence.from = sum.silence.until ? sum.silence.from : count->silence.from;
        sum.silence.until = count->silence.until;
        sum.silence.answered |= count->silence.answered;
        sum.silence.stalled |= count->silence.stalled;
        sum.silence.dead_beyond |= count->silence.dead_beyond;
    }
    return sum;
}

/* A block's evidence spills into its neighbours: marks come late, and faults keep no time. */
static struct point_count sum_around(const struct subject *subject, uint64_t index)
{
    return sum_rows(subject, index ? index - 1 : 0, index + 2);
}

/* The same, less what an earlier point lacks too. That may be POSITION_SENDER, which lacks none. */
static struct point_count sum_around_after(const struct subject *subject, uint64_t index,
                                           int earlier)
{
    struct point_count sum = sum_around(subject, index);
    if (earlier == POSITION_SENDER)
        return sum;
    struct point_count before =
        sum_around(&(struct subject){.table = subject->table, .position = earlier}, index);
    sum.lacking -= MIN(before.lacking, sum.lacking);
    sum.unreported -= MIN(before.unreported, sum.unreported);
    sum.undue -= MIN(before.undue, sum.undue);
    return sum;
}

static int last_before(uint16_t positions, int position)
{
    return last_position(positions & (uint16_t)(position_bit(position) - 1));
}

/* The point's rows in the other direction that touch this time. Times must be asked for in order.
 */
static struct point_count sum_opposite(const struct subject *subject, nanos from, nanos until)
{
    struct subject *opposite = subject->opposite;
    struct block_table *table = opposite->table;
    nanos shift =
        subject->table->points[subject->position].lead - table->points[opposite->position].lead;
    while (opposite->cursor + 1 < table->rows.count &&
           block_table_at(table, opposite->cursor + 1)->start <= from + shift)
        opposite->cursor++;
    uint64_t end = opposite->cursor;
    while (end < table->rows.count && block_table_at(table, end)->start < until + shift)
        end++;
    struct point_count sum = sum_rows(opposite, opposite->cursor, end);
    if (sum.silence.from >= until + shift || sum.silence.until <= from + shift)
        sum.silence.until = 0;
    return sum;
}

/* A later point that saw most of its packets would have seen most of those that it missed. */
static bool is_checked_later(const struct point_count *count)
{
    return count->went_on && 2 * count->went_on >= count->seen;
}

/* Not all, since the marks can be lost too. */
static bool is_mostly_reported(const struct point_count *count)
{
    return 2 * (count->unreported + count->undue) < (double)count->lacking;
}

static bool has_mostly_gone_on(const struct point_count *count)
{
    return count->missed > count->lacking || 2 * count->unreported > (double)count->lacking;
}

/* Marks for loss beyond the point would pay for its misses just as well. */
static bool is_masked(const struct point_count *count)
{
    return count->spare > (double)count->lacking;
}

static void find_flaws(struct subject *subject)
{
    const struct block_table *table = subject->table;
    struct point_flaws *flaws = subject->flaws;
    uint64_t blocks = 0;
    uint64_t lacking = 0;
    uint64_t masked = 0;
    for (uint64_t i = 0; i < table->rows.count; i++) {
        const struct point_count *count = count_at(subject, i);
        if (count->silence.until)
            continue;
        uint64_t missed = count->missed;
        /* Where no point saw the marks either, only their number can show a miss. */
        struct point_count around =
            sum_around_after(subject, i, last_before(table->present, subject->position));
        if (!missed && !is_checked_later(&around) && !around.silence.until &&
            around.unreported >= SILENCE_PACKETS_MIN && has_mostly_gone_on(&around))
            missed = (uint64_t)count->unreported;
        flaws->missed += missed;
        blocks += missed > 0;
        lacking += count->lacking && around.lacking;
        masked += count->lacking && around.lacking && is_masked(&around);
    }
    subject->is_masked = 2 * masked > lacking;
    struct point_count all = sum_rows(subject, 0, table->rows.count);
    uint64_t gaps = table->points[subject->position].gaps;
    bool path_made_them = all.missed <= all.lacking &&
                          (!table->has_l || is_mostly_reported(&all)) &&
                          all.lacking <= SAMPLED_GAP_SPACING * all.seen;
    flaws->sampled = gaps > HOLE_EDGES && gaps * SAMPLED_GAP_SPACING >= all.seen && !path_made_them;
    flaws->drops = flaws->sampled || table->points[subject->position].admits_drops ||
                   (blocks > (table->by_packet ? 0 : HOLE_EDGES) &&
                    blocks * DROPPING_BLOCKS >= table->rows.count);
}

/* What a capture drops in one direction, it is likely to drop in the other. */
static bool drops(const struct subject *subject)
{
    return subject->flaws->drops || subject->opposite->flaws->drops;
}

/* An outage before the point, a hole in its capture, and a route that has left it all look alike
 * at the point itself. Only the outage may be trusted. */
static bool is_outage(const struct subject *subject, const struct block_row *row,
                      const struct point_count *episode)
{
    const struct block_table *table = subject->table;
    const struct silence *silence = &episode->silence;
    if (episode->missed || silence->answered || drops(subject))
        return false;
    /* With the path dead further on, nothing could have shown that the packets went on. */
    if (silence->dead_beyond)
        return false;
    /* An outage on one side of a point leaves the packets from its other side passing it. */
    if (sum_opposite(subject, silence->from, silence->until).silence.until)
        return false;
    if (table->has_l)
        return silence->stalled || is_mostly_reported(episode);
    return !table->by_packet || table->has_spin ||
           row->watching & positions_after(subject->position);
}

/* If a point lacks only what was lost before an earlier one, it has nothing to answer for. */
static bool lacks_any_after(const struct block_row *row, int position, int earlier)
{
    bool vanished = earlier == POSITION_SENDER;
    for (int between = MAX(earlier, 0); between < position; between++)
        vanished |= row->points[between].went_on < row->points[between].seen;
    return vanished && row->points[position].lacking;
}

/* For a block in which the point was watching and not silent. */
static bool is_trusted(const struct subject *subject, uint64_t index)
{
    const struct block_table *table = subject->table;
    const struct block_row *row = block_table_at(subject->table, index);
    const struct point_count *count = &row->points[subject->position];
    int earlier = last_before(row->trusted & (uint16_t)~row->part_time, subject->position);
    if (table->by_packet && !lacks_any_after(row, subject->position, earlier))
        return !subject->flaws->sampled;
    struct point_count around = sum_around_after(subject, index, earlier);
    if (drops(subject) || around.missed ||
        sum_opposite(subject, row->start, row->start + row->period).missed)
        return false;
    bool has_later_point = row->watching & ~row->part_time & positions_after(subject->position);
    if (!table->has_l || (has_later_point && is_checked_later(count) && is_checked_later(&around)))
        return true;
    return count->undue < 1 && is_mostly_reported(&around) && !is_masked(&around) &&
           !subject->is_masked;
}

/* Whether an earlier point was silent too, and is trusted: then this one had nothing to miss. */
static bool is_explained(const struct block_row *row, int position)
{
    FOR_EACH_POSITION (earlier, row->trusted) {
        if (earlier < position && row->points[earlier].silence.until)
            return true;
    }
    return false;
}

static void set_trust(const struct subject *subject, uint64_t first, uint64_t end, bool trusted)
{
    uint16_t bit = position_bit(subject->position);
    for (uint64_t i = first; i < MIN(end, subject->table->rows.count); i++) {
        struct block_row *row = block_table_at(subject->table, i);
        row->trusted = (uint16_t)((row->trusted & ~bit) | (trusted ? row->watching & bit : 0));
    }
}

/* A silence is judged as a whole, from this row on. Returns the next row to judge. */
static uint64_t judge_silence(const struct subject *subject, uint64_t first)
{
    struct block_table *table = subject->table;
    uint64_t end = first;
    while (end < table->rows.count && count_at(subject, end)->silence.until)
        end++;
    struct point_count episode = sum_rows(subject, first, end);
    const struct block_row *row = block_table_at(table, first);
    bool outage = is_outage(subject, row, &episode);
    bool explained = is_explained(row, subject->position);
    set_trust(subject, first, end, outage);
    if (outage)
        return end;
    bool went_on = episode.silence.answered || has_mostly_gone_on(&episode);
    if (!subject->flaws->sampled && (went_on || !explained))
        blind_add(&subject->flaws->blind,
                  (struct blind_episode){went_on ? BLIND_MISSED : BLIND_UNSURE,
                                         episode.silence.from, episode.silence.until});
    return end;
}

static void judge(struct subject *subject)
{
    subject->opposite->cursor = 0;
    for (uint64_t i = 0; i < subject->table->rows.count;) {
        if (count_at(subject, i)->silence.until) {
            i = judge_silence(subject, i);
        } else {
            set_trust(subject, i, i + 1, is_trusted(subject, i));
            i++;
        }
    }
}

void trust_decide(struct block_table tables[2], struct point_flaws flaws[2][POSITIONS_MAX])
{
    struct subject subjects[2][POSITIONS_MAX];
    int positions = (int)tables[DIRECTION_C2S].positions;
    for (size_t way = 0; way < DIRECTION_BOTH; way++) {
        for (int position = 0; position < positions; position++) {
            flaws[way][position] = (struct point_flaws){0};
            subjects[way][position] = (struct subject){&tables[way],
                                                       position,
                                                       &flaws[way][position],
                                                       &subjects[!way][positions - 1 - position],
                                                       false,
                                                       0};
            find_flaws(&subjects[way][position]);
        }
    }
    for (size_t way = 0; way < DIRECTION_BOTH; way++) {
        FOR_EACH_POSITION (position, tables[way].present)
            judge(&subjects[way][position]);
    }
}
