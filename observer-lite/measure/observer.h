/* The observer: decoded packets in, reports out. It reads no clock; its time is packet time. */
#ifndef MARKTUN_MEASURE_OBSERVER_H
#define MARKTUN_MEASURE_OBSERVER_H

#include "common/address.h"
#include "observer-lite/incidents/incident.h"
#include "observer-lite/signals/figure.h"

enum protocol { PROTOCOL_TUNNEL, PROTOCOL_QUIC, PROTOCOL_TCP };

/* One packet, with its marks moved to their places in the clear header. */
struct sighting {
    nanos time;    /* Unix time */
    uint64_t flow; /* the tunnel's flow id; else a hash of the addresses with bit 63 set */
    enum protocol protocol;
    enum direction direction;
    enum ecn ecn;
    uint8_t q_log2;       /* 0: infer it */
    uint8_t period_index; /* tunnel only */
    uint16_t marks, enabled;
    /* Tunnel only: how many packets with the next numbers were merged behind this one and cut off
     * by the snap length. They passed, but their marks are unknown. */
    uint16_t unseen;
    uint32_t number; /* tunnel only */
    uint16_t size;   /* tunnel only, in bytes */
    bool stale;      /* TCP only: not the latest by its sequence numbers */
    bool pure_ack;   /* TCP only: it has no data, so its sender cannot learn of its loss */
    bool untimed;    /* the capture gave it no possible time, so it has a neighbour's */
    const struct address *source, *destination; /* borrowed for the call; may be NULL */
};

/* What the reader of a capture has learnt about the capture itself. Zeroed, it knows of no fault.
 */
struct tap_quality {
    nanos resolution; /* the coarsest tick in its times; 0 if unknown, NEVER if they stand still */
    bool has_ties;    /* some frames of one sender have the same time */
    uint64_t dropped; /* frames of any kind that the capture says it missed */
    nanos dropped_at; /* the packet time at which it last said so */
    uint64_t clock_steps; /* times that its clock was set back */
    uint64_t disorders;   /* places where its frames could not be put in order */
};

enum { FLOW_NAME_SIZE = 20 };

struct flow_identity {
    uint64_t id;
    char name[FLOW_NAME_SIZE]; /* in hex, as records give it */
    enum protocol protocol;
    struct address client, server;
    uint16_t enabled;
    uint32_t q_block; /* 0 if unknown */
};

enum report_type { REPORT_INTERVAL, REPORT_SUMMARY };

/* Something that the reader must know to trust the figures. */
struct flow_warning {
    const char *code; /* stable, such as "observer_loss" */
    enum direction direction;
    char text[240]; /* a plain sentence with the likely cause */
};

/* A report and all that it points to last only for the call that delivers it. */
struct flow_report {
    enum report_type type;
    const struct flow_identity *flow;
    nanos start, end;
    uint64_t packets[2]; /* by direction */
    const struct figure *figures;
    size_t figure_count;
    const struct flow_warning *warnings;
    size_t warning_count;
    /* So many more figures follow the others. They count packets of an outage in the wrong
     * interval, and so are for sums only. */
    size_t misdated_count;
    const struct incident *worst; /* of the flow so far, in a summary; NULL if there is none */
    bool unanswered;              /* its last packets went unanswered, for however short a time */
};

/* Any callback may be NULL, and what only it needs is then not computed. */
struct observer_sink {
    void *context;
    void (*report)(void *context, const struct flow_report *report);
    void (*block)(void *context, const struct flow_identity *flow, const struct block *block);
    /* Each sample of a `best` RTT or half-RTT, for histograms. */
    void (*sample)(void *context, const struct flow_identity *flow, struct figure_key key,
                   nanos value);
    /* As `news` and `progress` of struct incident_sink. Ids count from 1 in each flow. */
    void (*incident)(void *context, const struct flow_identity *flow,
                     const struct incident *incident);
    void (*progress)(void *context, const struct flow_identity *flow,
                     const struct incident *incident);
};

/* The defaults. A flow takes about 22 KiB, and up to 150 KiB as its RTT samples vary. Beyond that
 * all flows share RTT_SHARED_PAGES. */
enum { OBSERVER_FLOWS_MAX = 32768 };
#define OBSERVER_IDLE_TIMEOUT (120 * SECOND)

struct observer_settings {
    nanos interval;     /* 0: summaries only */
    nanos idle_timeout; /* 0: the default */
    size_t max_flows;   /* 0: the default */
    bool authenticated; /* every packet is known to be real, so a flow needs no proving */
    bool at_an_end;     /* it finds no incidents, since that end has better evidence */
    uint64_t salt;      /* random, where the packets are hostile */
    /* NULL, or what is known of the capture that the packets come from. It must outlive the
     * observer, which leaves out the figures that the capture cannot support. */
    const struct tap_quality *tap;
};

struct observer_counters {
    uint64_t flows;         /* that proved real */
    uint64_t flows_refused; /* because the table was full, or memory short */
    uint64_t flows_active;
};

struct observer;

/* NULL if out of memory. */
struct observer *observer_create(const struct observer_settings *settings,
                                 const struct observer_sink *sink);
void observer_destroy(struct observer *observer);

void observer_see(struct observer *observer, const struct sighting *sighting);

/* Sees a tunnel packet if it only goes on as the last did, as most do. That spares the caller a
 * sighting. If false, the packet is for observer_see. Only with `at_an_end`, as it counts no bytes.
 */
bool observer_see_usual(struct observer *observer, const struct header *header, nanos time,
                        enum ecn ecn);

/* A sighting that is about OBSERVER_LOOKAHEAD places from its turn. */
struct coming_packet {
    uint64_t flow; /* 0 if there is none */
    nanos time;
    uint16_t marks; /* with MARK_SERVER */
};

enum { OBSERVER_LOOKAHEAD = 9 };

/* A hint, so that the flow's state can be fetched from memory meanwhile. It changes no figure. */
void observer_expect(struct observer *observer, struct coming_packet coming);

/* Says that time has passed with no packet, so that intervals, blocks and idle flows close. */
void observer_advance(struct observer *observer, nanos time);

/* Gives the sink the last interval, the open blocks and the summary of each flow, and forgets them.
 */
void observer_finish(struct observer *observer);

/* Calls `visit` with the summary so far of each flow. Changes no figure. */
void observer_peek(struct observer *observer, void (*visit)(void *, const struct flow_report *),
                   void *context);

/* The latest time that it has seen. */
nanos observer_now(const struct observer *observer);

struct observer_counters observer_counters(const struct observer *observer);

/* Whether it had to leave flows out. If so, `warning` says how many. */
bool observer_warns_of_refusals(const struct observer *observer, struct flow_warning *warning);

/* The sighting of a tunnel packet. */
/* It fills in place: copying a struct that was just built stalls the processor. */
static inline void sighting_from_header(struct sighting *sighting, const struct header *from,
                                        nanos time, enum ecn ecn)
{
    const struct header header = *from;
    *sighting = (struct sighting){.time = time,
                                  .flow = header.flow,
                                  .protocol = PROTOCOL_TUNNEL,
                                  .direction = header_direction(&header),
                                  .ecn = ecn,
                                  .marks = header.marks,
                                  .enabled = header.enabled,
                                  .q_log2 = header.q_log2,
                                  .period_index = header.period_index,
                                  .number = header.number,
                                  .size = header.length};
}

#endif
