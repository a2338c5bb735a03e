/* What a proxy does with the news of its faults: a line in the log, a record, and the history.
 * It owns the faults, and the names of links. */
#ifndef MARKTUN_MONITOR_FAULT_DESK_H
#define MARKTUN_MONITOR_FAULT_DESK_H

#include "common/log.h"
#include "proxy/faults/faults.h"
#include "proxy/faults/link_names.h"

struct config;
struct meter_outputs;

struct fault_desk {
    struct meter_outputs *outputs;
    struct faults *faults;
    struct link_names names;
    struct log_limit own_load_log;

    /* May be set. Gets each fault when it is noticed, judged anew and over. */
    void (*store)(void *context, const struct fault *fault, const struct link_names *names);
    void *context;
};

/* False without memory. `outputs` must outlive it. */
bool fault_desk_init(struct fault_desk *desk, struct meter_outputs *outputs);

/* Its tunnels must be gone. */
void fault_desk_clear(struct fault_desk *desk);

/* Copies those of its [link] sections. Without memory it keeps the old ones. */
void fault_desk_set_names(struct fault_desk *desk, const struct config *config);

#endif
