/* Which five-tuples a client's paths have. A pair is one of its uplinks with one of the server's
 * addresses. A survey finds the pairs that reach the run's server, and paths are spread over those.
 * Private to the transport. */
#ifndef MARKTUN_STEERING_PORTS_H
#define MARKTUN_STEERING_PORTS_H

#include "proxy/transport/steering/scouts.h"

enum { PAIRS_MAX = PEERS_MAX * UPLINKS_MAX }; /* a pair is uplink * PEERS_MAX + peer */

struct ports_state {
    struct address peers[PEERS_MAX];
    size_t peer_count, uplinks;
    bool has_peer;

    /* Of the run. Sets have a bit for each pair. */
    struct run_ports {
        uint64_t reaching; /* known to lead to its server */
        uint64_t to_survey;
        unsigned surveys;
        nanos next_survey, open_at; /* the spare paths wait for the first survey */
        struct route aside;         /* of the last scout or survey */
        struct scouts scouts;
    } run;
};

void ports_start_run(struct ports_state *ports);

/* -1 for a route whose address or uplink is not listed. */
int ports_pair_of(const struct ports_state *ports, const struct route *route);
unsigned ports_pair_count(const struct ports_state *ports);

/* A handshake elsewhere may end the run, so standbys are left out until it has been dark a while.
 */
uint64_t ports_pairs_to_dial(const struct tunnel *tunnel, nanos now);

/* Opens a socket on the first of these pairs, from `*pair` on and round, that can have one. Leaves
 * `*route` as it is on failure, and if it comes to the pair `keep` first. */
bool ports_open_next(struct tunnel *tunnel, uint64_t pairs, int keep, unsigned *pair,
                     struct route *route);

/* Likewise on any pair, for a socket that the host may refuse to spare. */
bool ports_open_optional(struct tunnel *tunnel, unsigned *pair, struct route *route);

/* Moves a client's path to a route on which the server has answered. */
void ports_adopt(struct path *path, const struct route *route, nanos now);

void ports_on_survey_echo(struct run *run, uint64_t pair, const struct arrival *arrival);

nanos ports_deadline(const struct run *run);
bool ports_send(struct run *run, struct instant now, uint8_t *out, struct departure *departure);
void ports_each_second(struct run *run, nanos now);

#endif
