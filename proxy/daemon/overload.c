#include "proxy/daemon/overload.h"

#include "proxy/paths/probing.h"

/* Waits grow steeply with the load beyond about two thirds. Doubling the probes from below the
 * second of these leaves the loop time to spare, even if they are all that it does. */
#define BUSY_HIGH 0.65
#define BUSY_LOW 0.4

/* Of a period. A single hiccup of the host is no overload. */
#define LATE_SHARE 0.25

#define CALM_TIME (3 * SECOND)
#define PERIOD_MIN (SECOND / 2)

/* This many paths cost about 1% of a core, so probing them less would gain nothing. */
enum { CHEAP_PATHS = 16 };

void overload_review(struct overload *overload, const struct loop_load *load, size_t paths,
                     nanos now)
{
    nanos period = now - overload->reviewed;
    if (!overload->reviewed) {
        *overload = (struct overload){.seen = *load, .reviewed = now, .calm_since = now};
        return;
    }
    if (period < PERIOD_MIN)
        return;
    overload->busy = CLAMP(1 - (double)(load->idle - overload->seen.idle) / (double)period, 0, 1);
    bool late = (double)(load->late - overload->seen.late) >= LATE_SHARE * (double)period;
    overload->seen = *load;
    overload->reviewed = now;

    unsigned useful = 0;
    while (useful < PROBING_HALVINGS_MAX && paths >> useful > CHEAP_PATHS)
        useful++;
    if (late || overload->busy > BUSY_HIGH)
        overload->halvings++;
    overload->halvings = MIN(overload->halvings, useful);
    if (late || (overload->halvings && overload->busy > BUSY_LOW))
        overload->calm_since = now;
    bool calm = now - overload->calm_since >= CALM_TIME;
    if (calm && overload->halvings) {
        overload->halvings--;
        overload->calm_since = overload->halvings ? now : overload->calm_since;
    }
    overload->overloaded = late || overload->halvings || (overload->overloaded && !calm);
    overload->total += overload->overloaded ? period : 0;
}
