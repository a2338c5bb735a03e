/* The sending side of every signal, for one end of one flow. It reads no clock.
 *
 * A signal has one name. Its sender is proxy/marking/NAME.h, its estimator
 * observer-lite/signals/NAME.h, and its test tests/unit/signals/test_NAME.c. T is `train`, Q is
 * `square`, R is `reflection`, L and E are `events`, and Alternate Marking is `colour`. To add one:
 *
 * 1. Give it a bit in common/header.h, and a name in common/header.c. Only 0x0001 is free. A flow
 *    uses the marks that both ends enable, so an older peer turns it off.
 * 2. Call its sender from marking.c. If it needs packets of its own, it asks probe.h.
 * 3. Feed its estimator from measure/one_way.c, or from flow.c if it needs both directions. Those
 *    count runs of packets together, so add any bit that must be seen singly to STREAK_WATCHED or
 *    STREAK_ENDING.
 * 4. Name its method in signals/figure.h, and add its figures in measure/flow_report.c. Records and
 *    metrics follow from them.
 * 5. Test it against the truth in tests/sim/test_accuracy.c, describe it in docs/internals, and add
 *    it to the dissector. */
#ifndef MARKTUN_MARKING_MARKING_H
#define MARKTUN_MARKING_MARKING_H

#include "common/header.h"

struct marking_settings {
    bool server;
    uint16_t enabled; /* as the ends agreed, like the next three */
    uint8_t q_log2;
    uint8_t period_index;
    uint32_t probe_rate; /* packets a second */
    nanos hidden_delay;  /* upper bound */
    bool grease;
    uint64_t seed; /* secret; the same for a tunnel's flows, so that they hide the same delay */
};

struct marking;

/* Gives the seed with the half that sets the hidden delay derived from this end's private key, so
 * that restarts cannot be averaged (RFC 9506, section 7.2). Each bound gets a share of its own,
 * since one share of two known bounds would give the true RTT away. */
uint64_t marking_seed_for(uint64_t seed, const uint8_t private_key[32], nanos hidden_delay);

/* `first_number` is where both directions start to count. NULL if out of memory. */
struct marking *marking_create(const struct marking_settings *settings, uint64_t first_number,
                               nanos now);
void marking_destroy(struct marking *marking);

/* Called at each rekey. Signals whose settings are the same go on undisturbed. */
void marking_configure(struct marking *marking, const struct marking_settings *settings, nanos now);

/* Adds packets as if `probe_rate` were no more than this, which is above 0. True if that changes
 * anything. */
bool marking_limit_probes(struct marking *marking, uint32_t rate, nanos now);

/* An authentic packet, never a duplicate. `arrived` is the kernel's receive time, and `latest` says
 * that no higher number came before it. `marks` holds only signals that its header enables. */
void marking_on_receive(struct marking *marking, nanos arrived, uint64_t number, uint16_t marks,
                        bool latest);

/* The marks of a packet that is certain to leave. `added` says that it exists only because
 * marking_deadline asked for it. */
uint16_t marking_on_send(struct marking *marking, struct instant now, uint64_t number, bool added);

/* Packets newly lost; negative for packets that were reported lost and then found. */
void marking_on_loss(struct marking *marking, int64_t count);

/* How much the peer's ECN counters grew. */
void marking_on_ecn_echo(struct marking *marking, uint64_t ect0, uint64_t ect1, uint64_t ce);

/* Each RTT that the transport measures, less the peer's delay in acknowledging. */
void marking_on_rtt(struct marking *marking, nanos rtt);

/* The steady time from which a packet should leave even with nothing to carry, or NEVER. A packet
 * sent at or after it must move it into the future. */
nanos marking_deadline(const struct marking *marking, struct instant now);

#endif
