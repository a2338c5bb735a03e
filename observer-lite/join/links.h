/* Makes one count of the block records that a point has for one block. They may repeat each other,
 * or come from parallel links, whose counts add up (RFC 9341, sections 3.1 and 4.2). */
#ifndef MARKTUN_JOIN_LINKS_H
#define MARKTUN_JOIN_LINKS_H

#include "observer-lite/signals/figure.h"

enum { LINKS_MAX = 16 };

/* Of one point and direction. Zeroed, it knows of no link. A flow's records go through it twice:
 * the first pass only learns whether the links are parallel. */
struct links {
    bool distinct;  /* two records of one block counted different packets */
    bool in_series; /* two links saw the same packet, so they are not parallel */
    uint64_t conflicts;
    struct link {
        uint32_t id;
        bool starts_cut; /* its first block is partial, so it missed those before */
        bool awaited;    /* its last block promised another */
        bool reported;   /* in this block */
    } list[LINKS_MAX];
    size_t count;
    struct link_part {
        uint32_t link;
        struct block block;
    } parts[LINKS_MAX]; /* of this block */
    size_t part_count;
    bool second_pass, overflowed;
};

static inline bool links_are_parallel(const struct links *links)
{
    return links->distinct && !links->in_series;
}

/* `link` stands for the name of the place that wrote the record. */
void links_add(struct links *links, uint32_t link, const struct block *block);

/* Ends the block. Its period is 0 if no record came, and it is partial if a count is unknown. */
struct block links_close_block(struct links *links);

void links_begin_second_pass(struct links *links);

#endif
