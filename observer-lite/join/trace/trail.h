/* One direction of a flow, as a track for each packet, in the order of their numbers. */
#ifndef MARKTUN_TRACE_TRAIL_H
#define MARKTUN_TRACE_TRAIL_H

#include "common/header.h"
#include "observer-lite/join/blind.h"
#include "observer-lite/join/store/shelf.h"

enum { TRAIL_PLACES = 16, TRAIL_SENDER = -1, TRAIL_RECEIVER = TRAIL_PLACES };

/* What a capture says of itself. Times are on its own clock. */
struct coverage {
    nanos since, until; /* its first and last frame of any kind; 0 for a point that is no capture */
    nanos earliest, latest; /* the same, unless its clock was set back */
    bool stepped;
    nanos resolution; /* of its times; NEVER if they mean nothing */
    bool dropped;     /* it admits to having dropped frames */
};

/* In `enabled`, where it is no mark. A packet that a snap length cut off has a number only. */
enum { TRACK_MARKS_KNOWN = 1 };

enum track_flag {
    TRACK_EDGE = 1,        /* the spin bit turned, so a round trip has been completed */
    TRACK_STALLED = 2,     /* the next edge is overdue */
    TRACK_ARRIVED = 4,     /* the marks show that the receiver got it; of a run, at least one */
    TRACK_SETTLED = 8,     /* had it been lost, the sender would have said so by the trail's end */
    TRACK_UNANSWERED = 16, /* it lies between the edges on either side of a stall */
};

/* A packet, or a run of numbers that no point saw. The masks have a bit for each place. */
struct track {
    nanos time; /* on the flow's clock, which never goes back */
    uint32_t number, count;
    float reported; /* how many of `count` the sender's L marks account for as lost */
    float beyond;   /* the spare L marks charged to it, for loss beyond the last place */
    uint16_t seen;
    uint16_t doubted; /* these did not see it, but may have missed it */
    uint16_t absent;  /* of those, the ones that were blind for a whole spell */
    uint16_t marks, enabled;
    uint8_t period_index, flags;
    nanos at[]; /* by place, on that point's clock; 0 if unknown */
};

/* What the trail shows of one point. */
struct trail_place {
    const struct coverage *coverage;
    uint64_t seen;
    uint64_t in_time; /* of those, at a time that agrees with their colour */
    bool exact;       /* its times are, whatever resolution they seem to have */
    uint64_t marked;  /* of the packets that it saw, those with an L mark */
    bool steps;       /* its clock does */
    bool saw_first;   /* the flow's packet 0 */
    nanos lead;       /* its times less the flow's, at first */
    uint64_t missed;  /* packets that are known to have gone on, outside blind spells */
    bool sampled;     /* it missed too many to count anything */
    bool drops;       /* it is known to miss packets here and there */
    bool hides_loss;  /* more were doubted than later loss explains: "none lost" would mislead */
    bool unconfirmed; /* nothing shows that it is complete, so what it lacks is doubted */
    struct blind_spells blind;
};

struct trail {
    struct shelf tracks;
    uint64_t first; /* in `tracks`, where the numbers have wrapped */
    size_t places;
    uint16_t present; /* the places that saw any packet */
    uint16_t enabled; /* in any packet */
    struct trail_place place[TRAIL_PLACES];

    /* From the marks. */
    bool has_reports;  /* it lasts long enough for a loss to be reported */
    double surplus;    /* L marks for which no packet is missing */
    double reports;    /* all L marks, those guessed on packets that no point saw included */
    double variance;   /* of that guess */
    double unreported; /* sure losses for which no L mark came */
    uint64_t edges, edges_proven; /* that the last place saw, and that are known to have arrived */
    nanos silence;                /* for which the sender had been sending unanswered at the end */
    nanos longest_silence;        /* likewise, at any time */
};

static inline uint64_t trail_count(const struct trail *trail)
{
    return trail->tracks.count;
}

/* The pointer lasts as one from shelf_at does. */
static inline struct track *trail_at(struct trail *trail, uint64_t index)
{
    index += trail->first;
    return shelf_at(&trail->tracks,
                    index < trail_count(trail) ? index : index - trail_count(trail));
}

/* 0 for the sender and the receiver. */
static inline uint16_t place_bit(int place)
{
    return (uint16_t)(place < 0 ? 0 : 1U << place);
}

/* The places after this one, which may be TRAIL_SENDER. */
static inline uint16_t places_after(int place)
{
    return (uint16_t)(0xFFFFU << (place + 1));
}

/* TRAIL_SENDER for none. */
static inline int last_place(uint16_t places)
{
    return places ? 31 - __builtin_clz(places) : TRAIL_SENDER;
}

/* TRAIL_RECEIVER for none. */
static inline int first_place(uint16_t places)
{
    return places ? __builtin_ctz(places) : TRAIL_RECEIVER;
}

/* Of the `usable` places, the first whose word counts that the packet did not come. */
static inline int track_lost_before(const struct track *track, uint16_t usable)
{
    if (track->flags & TRACK_ARRIVED)
        return TRAIL_RECEIVER;
    return first_place(
        (uint16_t)(usable & places_after(last_place(track->seen)) & ~track->doubted));
}

/* trail_time.c: sets each track's time, by the first of the `ranked` places that timed it. */
void trail_set_times(struct trail *trail, const int *ranked, size_t count);

/* trail_marks.c: sets the flags, and a first estimate of `reported`. */
void trail_read_marks(struct trail *trail);

/* trail_marks.c: sets `reported` and `beyond`, once the places have been judged. */
void trail_assign_reports(struct trail *trail);

enum repute { REPUTE_GOOD, REPUTE_DROPS, REPUTE_SAMPLES };

/* What one direction shows of a capture, for judging the other. */
struct reference {
    enum repute repute;
    double worst_share;       /* of packets, that it is known to have missed in some stretch */
    struct blind_spells gaps; /* the long ones, on the capture's own clock */
    struct trail *trail;
    nanos lead;
    uint64_t next; /* track */
};

/* survey.c: what this trail alone shows of the place's capture. */
struct reference trail_reference(struct trail *trail, int place);

/* trail_gaps.c: sets the place's bits in `doubted` and `absent`. Later places come first. */
void trail_judge_place(struct trail *trail, int place, struct reference *reference);

#endif
