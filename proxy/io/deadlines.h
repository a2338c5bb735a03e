/* Deadlines in order of time: an intrusive pairing heap, which allocates nothing. */
#ifndef MARKTUN_IO_DEADLINES_H
#define MARKTUN_IO_DEADLINES_H

#include "common/basics.h"

/* It starts with `time` NEVER, which means that it is in no heap. */
struct deadline {
    nanos time;
    struct deadline *child, *sibling;
    struct deadline **pointed_from;
};

/* Zeroed, it is empty. */
struct deadlines {
    struct deadline *first; /* the earliest, or NULL */
};

/* Adds, moves or, with NEVER, removes it. */
void deadlines_set(struct deadlines *deadlines, struct deadline *deadline, nanos time);

#endif
