/* The name of the tunnel between two sites of a mesh. */
#ifndef MARKTUN_COMMON_SITE_PAIR_H
#define MARKTUN_COMMON_SITE_PAIR_H

#include <stdio.h>
#include <string.h>

#include "common/basics.h"

/* Writes the two in sorted order, as "ams-fra". False, and empty, if that does not fit. */
static inline bool site_pair_name(const char *a, const char *b, char *name, size_t size)
{
    bool sorted = strcmp(a, b) < 0;
    int length = snprintf(name, size, "%s-%s", sorted ? a : b, sorted ? b : a);
    if (length >= 0 && (size_t)length < size)
        return true;
    name[0] = '\0';
    return false;
}

#endif
