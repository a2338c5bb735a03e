#include "tests/sim/known_misses.h"

#include <inttypes.h>

#include "tests/unit/testing.h"

bool known_misses_include(const struct known_miss *misses, uint64_t seed)
{
    for (; misses->reason; misses++) {
        if (misses->seed == seed)
            return true;
    }
    return false;
}

void known_misses_run(const struct known_miss *misses, bool (*passes)(uint64_t seed, void *context),
                      void *context)
{
    for (; misses->reason; misses++) {
        if (passes(misses->seed, context))
            fail_msg("seed %" PRIu64 " now passes, so take it off the known misses (%s)",
                     misses->seed, misses->reason);
        print_message("expected failure: seed %" PRIu64 ": %s\n", misses->seed, misses->reason);
    }
}
