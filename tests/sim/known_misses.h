/* Expected failures: seeds on which a seeded test is known to miss its bound. */
#ifndef MARKTUN_TESTS_KNOWN_MISSES_H
#define MARKTUN_TESTS_KNOWN_MISSES_H

#include <stdbool.h>
#include <stdint.h>

/* A list of these ends with {0}. */
struct known_miss {
    uint64_t seed;
    const char *reason; /* what goes wrong, in one line */
};

/* A sweep leaves these seeds to known_misses_run, and holds all others to its bound. */
bool known_misses_include(const struct known_miss *misses, uint64_t seed);

/* Runs every listed seed, and prints a line for each that ./dev counts. Fails the test if one
 * passes, so that the list cannot outlive its cause. `passes` returns false for the miss alone,
 * and still asserts all else. */
void known_misses_run(const struct known_miss *misses, bool (*passes)(uint64_t seed, void *context),
                      void *context);

#endif
