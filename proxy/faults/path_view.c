#include "proxy/faults/path_view.h"

#include <math.h>

/* A path is clear once its counts are this many natural logs likelier if it loses a tenth of what
 * the affected paths do than if it loses as much (Wald's test): it errs once in 3,000. */
#define CLEAR_LOG_ODDS 8.0

bool path_is_clear(const struct path_view *view, enum direction way,
                   const struct comparison *comparison)
{
    nanos since = MAX(comparison->since, MAX(view->ways[way].changed_at, view->route_since));
    struct series_sum sum = series_evidence(view->series, since, comparison->until);
    if (comparison->kind != INCIDENT_DELAY) {
        double due = comparison->loss * (double)sum.sent[way];
        return 0.9 * due - log(10) * (double)sum.lost[way] >= CLEAR_LOG_ODDS;
    }
    struct series_sum before =
        series_evidence(view->series, view->route_since, comparison->start - SERIES_SUM_LENGTH);
    return sum.rtt_count && before.rtt_count &&
           sum.rtt_least - before.rtt_least < comparison->added_delay / 4;
}
