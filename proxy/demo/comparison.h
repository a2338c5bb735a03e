/* Every estimate of a demo, held against the truth. */
#ifndef MARKTUN_DEMO_COMPARISON_H
#define MARKTUN_DEMO_COMPARISON_H

#include "proxy/demo/truth.h"
#include "proxy/demo/watch.h"

enum { COMPARISON_METHODS_MAX = 4, COMPARISON_ROWS_MAX = 32 };

enum estimate_state {
    ESTIMATE_RIGHT,
    ESTIMATE_WRONG,
    ESTIMATE_MISSING,   /* and it should not be */
    ESTIMATE_UNSAMPLED, /* the run gave the method too little that it could use */
};

struct estimate {
    enum method method;
    enum estimate_state state;
    double value;
    struct tolerance allowed;
};

struct comparison_row {
    const char *section; /* the heading, on the first row under it; else NULL */
    const char *label;
    struct quantity quantity;
    double truth;
    struct estimate estimates[COMPARISON_METHODS_MAX]; /* the best one first */
    size_t estimate_count;
};

struct comparison {
    struct comparison_row rows[COMPARISON_ROWS_MAX];
    size_t row_count;
    size_t checked, failed; /* estimates */
};

void comparison_make(struct comparison *comparison, const struct truth *truth,
                     const struct demo_findings *findings);

static inline bool estimate_failed(const struct estimate *estimate)
{
    return estimate->state == ESTIMATE_WRONG || estimate->state == ESTIMATE_MISSING;
}

#endif
