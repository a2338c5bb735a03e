/* Consecutive TCP or UDP ports, such as 20000-20099. */
#ifndef MARKTUN_COMMON_PORT_RANGE_H
#define MARKTUN_COMMON_PORT_RANGE_H

#include "common/basics.h"

struct port_range {
    uint16_t first, last; /* both belong to it */
};

struct port_list {
    struct port_range *items;
    size_t count;
};

enum { PORT_RANGE_TEXT_SIZE = sizeof "65535-65535" };

/* Reads PORT or FIRST-LAST. Returns NULL, or the cause as static text. */
const char *port_range_parse(struct port_range *range, const char *text);

/* Writes it as port_range_parse reads it. Returns `text`. */
const char *port_range_format(struct port_range range, char text[PORT_RANGE_TEXT_SIZE]);

static inline bool port_range_overlaps(struct port_range a, struct port_range b)
{
    return a.first <= b.last && b.first <= a.last;
}

/* Whether any port of `range` is in the list. */
bool port_list_overlaps(const struct port_list *list, struct port_range range);

static inline bool port_list_contains(const struct port_list *list, uint16_t port)
{
    return port_list_overlaps(list, (struct port_range){port, port});
}

#endif
