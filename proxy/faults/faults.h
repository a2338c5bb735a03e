/* From all tunnels' incidents and routes to faults. It judges no loss, load or delay: the detector
 * says which paths are affected, and this says which of those incidents are one event, and where.
 * It touches no socket and no clock, and does no work while there is no fault. */
#ifndef MARKTUN_FAULTS_FAULTS_H
#define MARKTUN_FAULTS_FAULTS_H

#include "proxy/faults/fault.h"
#include "proxy/faults/path_view.h"

enum { FAULTS_CLOSED_MAX = 20 };

enum fault_news { NEWS_NOTICED, NEWS_PLACED, NEWS_REVISED, NEWS_OVER };

/* The fault lasts for the call only. One that is over may open again, as one that flaps. */
typedef void fault_listener(void *context, const struct fault *fault, enum fault_news news);

struct faults;
struct fault_tunnel;

/* NULL without memory. Later, an incident for which there is none makes no fault. */
struct faults *faults_create(fault_listener *listener, void *context);

/* Its tunnels must have been removed. */
void faults_destroy(struct faults *faults);

/* Copies one of an earlier run among those that are over; later ids are higher than its. */
void faults_restore(struct faults *faults, const struct fault *fault);

/* Copies the name. NULL without memory, which the calls below accept. */
struct fault_tunnel *faults_add_tunnel(struct faults *faults, const char *name, bool server,
                                       struct path_source source);

/* Ends its incidents, and no longer uses its source. */
void faults_remove_tunnel(struct fault_tunnel *tunnel);

/* Takes all news and progress of a path's incident, in steady time. Its id must be unique in the
 * tunnel. This does not call the source. */
void faults_note_incident(struct fault_tunnel *tunnel, unsigned slot,
                          const struct incident *incident);

/* Call it once a second. Only this calls the sources and the listener. */
void faults_review(struct faults *faults, struct instant now);

/* Ends each open fault as `interrupted`, and tells the listener. For a proxy's exit. */
void faults_finish(struct faults *faults, struct instant now);

/* Visits the open faults and the latest that are over, the oldest first. */
void faults_visit(const struct faults *faults, void (*visit)(void *, const struct fault *),
                  void *context);

/* What one fault does to one direction of one tunnel. */
struct fault_part {
    uint64_t fault; /* its id */
    bool suspect;   /* it is open, and neither a host nor our own load is the cause */
    enum incident_kind kind;
    enum direction direction; /* DIRECTION_BOTH where it cannot be told */
    uint64_t affected, clear; /* a bit for each slot */
    uint64_t sent, lost;      /* on the affected paths */
};

/* Those of the open faults, and then of the others, as far as they fit. Returns how many. */
size_t faults_get_parts(const struct fault_tunnel *tunnel, struct fault_part *parts, size_t most);

/* Valid until the next review; NULL if it is not kept. */
const struct fault *faults_find(const struct faults *faults, uint64_t id);

/* The id of the fault that an incident belongs to; or 0. */
uint64_t faults_of_incident(const struct fault_tunnel *tunnel, unsigned slot,
                            const struct incident *incident);

#endif
