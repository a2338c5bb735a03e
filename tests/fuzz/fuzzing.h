/* What every fuzz target includes. */
#ifndef MARKTUN_TESTS_FUZZING_H
#define MARKTUN_TESTS_FUZZING_H

#include <stdio.h>
#include <stdlib.h>

#include "common/basics.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Unlike assert, it holds in optimised builds. */
#define FUZZ_CHECK(condition) fuzz_check(condition, #condition, __FILE__, __LINE__)

static inline void fuzz_check(bool holds, const char *condition, const char *file, int line)
{
    if (!holds) {
        fprintf(stderr, "%s:%d: check failed: %s\n", file, line, condition);
        abort();
    }
}

#endif
