/* How much a proxy writes to `records`. Each level holds all of those after it. */
#ifndef MARKTUN_CONFIG_RECORDS_LEVEL_H
#define MARKTUN_CONFIG_RECORDS_LEVEL_H

enum records_level {
    RECORDS_ALL,    /* every path's figures of each second too */
    RECORDS_BLOCKS, /* what `report` needs too */
    RECORDS_EVENTS, /* incidents, faults and summaries */
};

#endif
