/* Did the path lose it, or did the point miss it? This decides for each point and block whether the
 * packets that the point lacks can be taken never to have reached it. What a point did see needs no
 * trust. docs/internals/algorithms.md gives the rules in words. */
#ifndef MARKTUN_JOIN_TRUST_H
#define MARKTUN_JOIN_TRUST_H

#include "observer-lite/join/blind.h"
#include "observer-lite/join/block_table.h"

/* What one direction shows of a point as a whole. */
struct point_flaws {
    uint64_t missed;             /* packets that went on without it, outside its silences */
    bool drops;                  /* it misses packets all along */
    bool sampled;                /* it misses so many that it cannot count */
    struct blind_episodes blind; /* the silences that are no proof of loss */
};

/* Sets `trusted` in every row of a flow's two tables, and fills `flaws` by direction and position.
 */
void trust_decide(struct block_table tables[2], struct point_flaws flaws[2][POSITIONS_MAX]);

#endif
