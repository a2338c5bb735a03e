/* What the sites of a mesh tell each other, as plain data. Every time is an age, so the sites'
 * clocks need not agree. messages.h gives the encoding. */
#ifndef MARKTUN_MESH_SUMMARY_H
#define MARKTUN_MESH_SUMMARY_H

#include "proxy/faults/fault.h"

enum {
    SUMMARY_SITES_MAX = 1024,
    SUMMARY_CLAIMS_MAX = 32,
    SUMMARY_PARTS_MAX = 2048,
    SUMMARY_GAPS_MAX = 128,
    QUESTIONS_MAX = 4,
    EVIDENCE_ROUTES_MAX = 256,
};

/* The values are on the wire. */
enum peer_state {
    PEER_NO_TUNNEL, /* the site is listed, but neither has an address */
    PEER_UP,
    PEER_SILENT, /* it does not answer, or never has */
    PEER_STOPPED,
    PEER_STATE_COUNT
};

/* A site's tunnel to one other. The figures are of the last minute, and 0 where unknown. */
struct summary_row {
    char peer[NAME_SIZE];
    enum peer_state state;
    nanos down_for; /* 0 if it is up, or never was */
    nanos rtt, usual_rtt;
    uint64_t sent[2], lost[2]; /* by FAULT_OUT and FAULT_IN */
    unsigned path_count;
};

/* One direction of one of a site's open faults. */
struct claim {
    uint64_t id; /* the fault's, at that site */
    enum incident_kind kind;
    enum cause cause;
    enum fault_direction direction; /* FAULT_BOTH where it cannot be told */
    nanos age, added_delay;
    unsigned episodes;
    bool hit_traffic, on_traffic;
    struct place place; /* of this direction alone */
};

/* What a claim's fault does to one tunnel. */
struct claim_part {
    size_t claim, row;
    uint64_t slots; /* a bit for each affected path */
    uint64_t sent, lost;
};

struct named_gap {
    char site[NAME_SIZE], lacks[NAME_SIZE];
};

struct summary {
    char site[NAME_SIZE];
    struct summary_row *rows; /* one for each other site in its file, sorted by name */
    struct claim *claims;
    struct claim_part *parts;
    struct named_gap *gaps;
    size_t row_count, claim_count, part_count, gap_count;
};

/* Asks for the paths that bear on one fault's links. */
struct question {
    enum incident_kind kind;
    nanos age, added_delay;
    uint32_t loss_ppm;
    struct place place;
};

/* One of the answering site's outward paths, traced since the fault began. */
struct route_evidence {
    size_t question;
    char peer[NAME_SIZE];
    bool affected; /* else it is clear */
    struct hop near, far;
    struct hops hops, back;
};

struct site_evidence {
    struct route_evidence *routes;
    size_t route_count;
};

/* What a site tells a peer unasked, so that `status` can say who lacks whom. */
struct site_roster {
    char (*sites)[NAME_SIZE];   /* the other sites in its file, sorted */
    char (*lacking)[NAME_SIZE]; /* those of its peers whose files lack the receiver, sorted */
    size_t site_count, lacking_count;
};

/* These free what the argument points to, and zero it. */
void summary_clear(struct summary *summary);
void site_evidence_clear(struct site_evidence *evidence);
void roster_clear(struct site_roster *roster);

/* NULL if the site does not list that peer. */
const struct summary_row *summary_find_row(const struct summary *summary, const char *peer);

bool roster_lists(const struct site_roster *roster, const char *site);

/* For qsort and bsearch, over anything that begins with its name. */
int compare_site_names(const void *first, const void *second);

#endif
