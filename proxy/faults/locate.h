/* Where on a suffering path its fault lies, from which other paths suffer and which hops they
 * share.
 *
 * Each link and router of that path is weighed as the place of the fault, by how well that explains
 * every path: as a plain fault or one in a hidden member of a bundle, and alone or beside a second
 * fault elsewhere. The answer is the fewest places that hold nearly all the weight. */
#ifndef MARKTUN_LOCATE_LOCATE_H
#define MARKTUN_LOCATE_LOCATE_H

#include "proxy/faults/hops.h"
#include "proxy/transport/frames/limits.h"

/* One direction of one path. */
struct witness {
    const struct hops *hops; /* NULL: there is no such path */
    struct hop far;
    /* The natural log of how much likelier its counts are if it suffers than if not; 0 for no
     * evidence. */
    double suffers;
};

/* Beyond this, either way, a witness is taken to be decided. */
#define WITNESS_DECIDED 3.0

struct location {
    uint32_t links, routers; /* a bit for each number, on the suffering path */
    uint64_t paths;          /* a bit for each that suffers from this fault, that one included */
    bool alone;              /* no good path is known to pass any of them */
    bool hidden;             /* paths with the same hops are both good and bad */
};

/* `dark` says that nothing gets through, so that the hops' `passed` and `stopped` count. Without
 * memory, every link is named. */
struct location locate(const struct witness witnesses[PATHS_MAX], unsigned sufferer, bool dark);

/* For an end that hears nothing at all. Its traces may then end early because their answers cannot
 * come back, so it takes all for one fault, and bounds that only where the traces agree. */
struct location locate_blindly(const struct witness witnesses[PATHS_MAX], unsigned sufferer);

#endif
