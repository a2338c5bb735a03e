/* An observer that keeps what it reports, for tests to look at. */
#ifndef MARKTUN_TESTS_WATCH_H
#define MARKTUN_TESTS_WATCH_H

#include "observer-lite/measure/observer.h"

enum { WATCH_FIGURES_MAX = 128, WATCH_WARNINGS_MAX = 16, WATCH_BLOCKS_MAX = 8192 };

struct watch {
    struct observer *observer;
    size_t summaries, intervals;

    /* The last summary. */
    struct flow_identity flow;
    uint64_t packets[2];
    struct figure figures[WATCH_FIGURES_MAX];
    size_t figure_count;
    struct flow_warning warnings[WATCH_WARNINGS_MAX];
    size_t warning_count;

    struct flow_warning interval_warning; /* the last; its code is NULL if there was none */
    struct block blocks[WATCH_BLOCKS_MAX];
    size_t block_count; /* later ones are dropped */

    void (*on_interval)(void *context, const struct flow_report *report); /* may be set */
    void *context;
};

struct watch *watch_create(struct observer_settings settings);
void watch_destroy(struct watch *watch);

/* From the last summary; NULL if it has none. */
const struct figure *watch_find(const struct watch *watch, enum metric metric, enum span span,
                                enum direction direction, enum method method);

/* As watch_find, but fails the test if there is none. */
const struct figure *watch_figure(const struct watch *watch, enum metric metric, enum span span,
                                  enum direction direction, enum method method);

/* The last summary's first warning with this code, or NULL. */
const struct flow_warning *watch_warning(const struct watch *watch, const char *code);

/* The events behind a ratio. */
int64_t figure_events(const struct figure *figure);

#endif
