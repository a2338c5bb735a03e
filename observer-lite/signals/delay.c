#include "observer-lite/signals/delay.h"

#include "common/delay_bit.h"

/* A gap above the known T_Max is a regenerated sample, or a longer RTT. So many in a row include a
 * real RTT, and the shortest then sets T_Max. */
enum { DOUBTS_WHEN_JOINING = 4, DOUBTS_WHEN_RUNNING = 6 };

/* T_Max less K. The shorter RTT keeps it below the client's, which uses the longer. */
static nanos longest_valid(const struct delay_rtt *delay, const struct delay_track *track)
{
    bool fresh = delay->from_start && !track->seen_twice;
    nanos t_max = fresh ? DELAY_T_MAX_P : delay_t_max(MIN(track->rtts[0], track->rtts[1]));
    return t_max - t_max / 10;
}

static bool is_near(nanos time, nanos low, nanos high)
{
    return time >= low - low / 10 && time <= high + high / 8;
}

/* A sender that keeps to the RFC may regenerate at the same T_Max for ever. `server_side` is the
 * part of the gap that the sample spent there, or 0 if unknown. */
static bool is_regenerated(const struct delay_rtt *delay, const struct delay_track *track,
                           nanos gap, nanos server_side)
{
    nanos low = track->rtts[0] ? MIN(track->rtts[0], track->rtts[1]) : delay->edge_rtt;
    nanos high = track->rtts[0] ? MAX(track->rtts[0], track->rtts[1]) : delay->edge_rtt;
    return low && is_near(gap, delay_t_max(low), delay_t_max(high)) &&
           !is_near(gap, delay->edge_rtt, delay->edge_rtt) && server_side / 2 <= high;
}

static void doubt(struct delay_track *track, nanos gap)
{
    if (gap >= DELAY_T_MAX_P - DELAY_T_MAX_P / 10)
        return;
    track->least_doubted = track->doubts ? MIN(track->least_doubted, gap) : gap;
    if (++track->doubts >= (track->rtts[0] ? DOUBTS_WHEN_RUNNING : DOUBTS_WHEN_JOINING)) {
        track->rtts[0] = track->rtts[1] = track->least_doubted;
        track->doubts = 0;
    }
}

static bool accept_gap(const struct delay_rtt *delay, struct delay_track *track, nanos gap,
                       nanos server_side)
{
    /* The client may have left T_Max_p before this direction has given an RTT. */
    if (is_regenerated(delay, track, gap, server_side)) {
        track->doubts = 0;
        return false;
    }
    if (gap >= longest_valid(delay, track)) {
        doubt(track, gap);
        return false;
    }
    track->rtts[1] = track->rtts[0] ? track->rtts[0] : gap;
    track->rtts[0] = gap;
    track->doubts = 0;
    return true;
}

void delay_rtt_see(struct delay_rtt *delay, enum direction direction, nanos time,
                   struct rtt_samples *samples)
{
    enum direction back = direction_opposite(direction);
    struct delay_track *track = &delay->tracks[direction];
    struct delay_track *opposite = &delay->tracks[back];
    nanos gap = time - track->time;
    /* Where both directions pass, a round trip passes the other way exactly once. */
    bool two_way = opposite->seen && time - opposite->time < 2 * DELAY_T_MAX_P;
    bool whole = track->seen && gap > 0 && track->edges < 2 && (!two_way || track->opposite == 1);
    nanos server_side =
        direction == DIRECTION_C2S ? opposite->time - track->time : time - opposite->time;
    bool valid = whole && accept_gap(delay, track, gap, two_way ? server_side : 0);
    if (valid)
        rtt_samples_put(samples, RTT_ROUND_TRIP + direction, gap);
    if (valid && two_way) {
        if (!opposite->half_given)
            rtt_samples_put(samples, RTT_HALF + back, opposite->time - track->time);
        rtt_samples_put(samples, RTT_HALF + direction, time - opposite->time);
    }
    track->half_given = valid && two_way;
    track->seen_twice = track->seen;
    track->seen = true;
    track->time = time;
    track->opposite = track->edges = 0;
    opposite->opposite = (uint8_t)MIN(opposite->opposite + 1, 2);
}
