/* What one end measures of one path: its built-in observer, its own figures from acknowledgements,
 * and the one-way figures from the blocks that the ends exchange. */
#ifndef MARKTUN_MONITOR_METER_H
#define MARKTUN_MONITOR_METER_H

#include "common/log.h"
#include "observer-lite/join/segment.h"
#include "observer-lite/output/record.h"
#include "proxy/config/records_level.h"
#include "proxy/io/line_writer.h"
#include "proxy/monitor/facts.h"
#include "proxy/monitor/meter_acks.h"
#include "proxy/paths/manager.h"

#define METER_INTERVAL SECOND

enum { METER_FIGURES_MAX = METER_ACKS_FIGURES_MAX + 2 * SEGMENT_FIGURES_MAX };

/* Where all the meters of a proxy send what they find. */
struct meter_outputs {
    struct line_writer *records; /* NULL until a config asks for records */
    bool recording;
    enum records_level level;
    struct proxy_watcher watcher;
};

static inline bool meter_outputs_record(const struct meter_outputs *outputs,
                                        enum records_level level)
{
    return outputs->recording && outputs->level <= level;
}

/* What the meters of one tunnel share. */
struct meter_site {
    struct meter_outputs *outputs;
    const struct tunnel *tunnel;
    char name[NAME_SIZE];
    enum direction outward;
    struct record_writer writer;
    void *attachment; /* the watcher's; it hears only of the path that carries the traffic */
};

/* Set the first two fields, and zero the rest. */
struct meter {
    struct meter_site *site;
    unsigned slot;
    struct observer *observer;

    /* Of the flow. The arrays go by direction. */
    bool flowing;
    char flow_name[FLOW_NAME_SIZE];
    struct address ends[2]; /* the source of each direction */
    struct meter_acks acks;
    struct segment segments[2];
};

void meter_site_init(struct meter_site *site, struct meter_outputs *outputs,
                     const struct tunnel *tunnel, const struct tunnel_settings *settings);

void meter_site_clear(struct meter_site *site);

/* Writes the last records of a running flow. */
void meter_clear(struct meter *meter);

/* A spare path is observed only while every record is written, since nothing else shows it. So call
 * it again when the traffic has moved. */
void meter_set_observing(struct meter *meter, bool allowed);

/* The tunnel's hooks. */
void meter_start_flow(struct meter *meter, uint32_t flow);
void meter_end_flow(struct meter *meter);
void meter_add_rtt(struct meter *meter, nanos rtt);
void meter_add_blocks(struct meter *meter, const struct block *sent, const struct block *received);
void meter_see(struct meter *meter, const struct header *header, nanos wall, enum ecn ecn);

/* Call it once in each METER_INTERVAL. */
void meter_close_interval(struct meter *meter, nanos wall);

/* This end's own figures over the flow so far. Returns how many. */
size_t meter_figures(const struct meter *meter, struct figure figures[METER_FIGURES_MAX]);

#endif
