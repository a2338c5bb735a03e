/* The Valid Edge Counter (draft-trammell-ippm-spin): how many hops a spin edge made on time. */
#ifndef MARKTUN_MARKING_VEC_H
#define MARKTUN_MARKING_VEC_H

#include "common/header.h"

struct vec {
    uint16_t next;
};

/* Only edges are heard, so that the packets behind one cannot clear its count. */
static inline void vec_on_edge(struct vec *vec, uint16_t marks)
{
    int received = (marks & MARK_VEC) >> MARK_VEC_SHIFT;
    vec->next = (uint16_t)MIN(received + 1, 3);
}

/* The marks of an outgoing edge. */
static inline uint16_t vec_of_edge(const struct vec *vec, bool prompt)
{
    return (uint16_t)((prompt ? vec->next : 1) << MARK_VEC_SHIFT);
}

#endif
