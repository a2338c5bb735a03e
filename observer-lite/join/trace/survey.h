/* The gaps in what one point saw, and what they add up to. Private to the store's files. */
#ifndef MARKTUN_TRACE_SURVEY_H
#define MARKTUN_TRACE_SURVEY_H

#include "observer-lite/join/packets/packet_table.h"

#define EPISODE_MIN (500 * MILLISECOND)
#define REPORTED_SHARE 0.8 /* of a real loss, at the least, as some marks are lost too */

enum {
    EPISODE_PACKETS = 32, /* make a episode, however short a time they took */
    SURVEY_DEVIATIONS = 5,
};

/* Of packets whose reports are due, how many the sender reported lost. */
struct accounts {
    double due, reported;
};

/* Tracks in a row that the position did not see, while its capture was running. Counts are packets.
 */
struct gap {
    uint64_t begin, end;
    nanos start, finish; /* the times of its neighbours */
    uint64_t packets;
    uint64_t gone_on;  /* are known to have */
    uint64_t suspects; /* would be lost just before this position */
    uint64_t edges;
    double reported, leeway;  /* for marks that were lost themselves */
    struct accounts all, own; /* of those not known to have gone on, and of the suspects */
    bool is_episode;
};

struct survey {
    struct packet_table *table;
    int position, previous;
    bool sees_more;      /* than the previous, by far, so that all it lacks may be its own fault */
    uint64_t begin, end; /* the packets that passed while its capture was running */
    uint64_t first_seen; /* a packet */
    uint64_t gaps, lacking, scattered; /* all, their packets, and those of the short ones */
    uint64_t missed, episode_missed, episodes;
    uint64_t clear, shadowed;      /* suspects in short gaps */
    uint64_t checked;              /* of those, the ones that a later point was watching for */
    uint64_t edges, edges_arrived; /* among the suspects */
    struct accounts own;
    double squares; /* of the lengths of those gaps */
    uint64_t unreported;
    double lost_later; /* packets that it saw */
    double worst_share;
    struct blind_spells long_gaps; /* on its own clock */
};

/* Whether no later point can check this one. */
bool survey_is_last(const struct survey *survey, const struct packet_record *packet);

/* The gap that starts at this packet. */
struct gap survey_read_gap(const struct survey *survey, uint64_t begin);

/* Between two edges some packet arrived. And a sender reports all that it lost. */
bool gap_is_disproved(const struct gap *gap);

/* Whether most of its packets went on, rather than only some. */
bool gap_has_mostly_gone_on(const struct gap *gap);

/* While nothing gets through further on, nothing can show that the point missed packets. */
bool survey_is_shadowed(const struct survey *survey, const struct gap *gap);

/* The position must have seen a packet. What later positions doubt counts, if they have been
 * judged. */
struct survey survey_take(struct packet_table *table, int position);

/* Whether it missed too many packets for any of its gaps to count. */
bool survey_is_sampled(const struct survey *survey);

#endif
