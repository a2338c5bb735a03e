/* An outage as an end sees it. While it lasts, it shows only as a time without ACKs. Afterwards,
 * ACKs and the peer's packet numbers say which direction lost what. */
#ifndef MARKTUN_PATHS_INCIDENTS_ACK_SILENCE_H
#define MARKTUN_PATHS_INCIDENTS_ACK_SILENCE_H

#include "observer-lite/incidents/detector.h"
#include "proxy/paths/incidents/recorder.h"

/* Zeroed, there is none. */
struct ack_silence {
    nanos start; /* 0 until it is noticed, or an ACK has come */
    nanos end;   /* 0 while it lasts */

    /* This end's packets. */
    uint64_t end_number;            /* one past the last that was sent in it; 0 until an ACK */
    uint64_t late_lost, first_late; /* those lost well into it, and the number of the first */
    uint64_t sent_by_notice;        /* the path's count when the outage was noticed */

    /* The peer's. */
    uint64_t inward_lost;
    nanos inward_from; /* when the last came before those */
    nanos first_heard; /* when one first came although ACKs were long overdue */
    bool heard;        /* they came all through it */

    struct incident incident;
};

/* What the functions below work on. */
struct silence_context {
    const struct path_status *status;
    struct recorder *recorder;
    bool probed;       /* the ends send packets even when they are idle */
    double loss_share; /* of the lossier direction, lately */
    bool overloaded;   /* either proxy */
    struct incident_sink *sink;
};

/* When the path stopped working, if its present want of ACKs is an outage. */
nanos ack_silence_start(const struct path_status *status, bool probed);

/* For PATH_EVENT_RESUMING. */
void ack_silence_on_ack(struct ack_silence *silence, const struct silence_context *context,
                        bool answer, nanos now);

/* Returns whether the peer's missing packets belong to a silence, which then accounts for them. */
bool ack_silence_on_gap(struct ack_silence *silence, const struct silence_context *context,
                        uint64_t missing, nanos now);

void ack_silence_on_lost(struct ack_silence *silence, const struct lost_packet *packet);

/* Whether the packets that are being settled may be an outage's. */
static inline bool ack_silence_holds_losses(const struct ack_silence *silence)
{
    return silence->end_number;
}

/* Whether this host has just been refusing to send, as when its interface is down. */
bool ack_silence_is_refused(const struct recorder *recorder, nanos now);

/* Once for each bucket. Opens an outage, or judges one that has ended. */
void ack_silence_review(struct ack_silence *silence, const struct silence_context *context,
                        nanos now);

/* The path is closed. An outage that is still open is left in `incident`. */
void ack_silence_finish(struct ack_silence *silence, const struct silence_context *context,
                        nanos now);

#endif
