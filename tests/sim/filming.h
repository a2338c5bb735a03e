/* A seeded run past three points, and captures of it with the flaws that real ones have.
 *
 *   client --0-- a --1-- b --2-- c --3-- server
 */
#ifndef MARKTUN_TESTS_FILMING_H
#define MARKTUN_TESTS_FILMING_H

#include <stdio.h>

#include "common/header.h"
#include "common/prng.h"

enum { FILM_POINTS = 3, FILM_SEGMENTS = FILM_POINTS + 1, FILM_TEXT_SIZE = 512 };

#define FILM_LENGTH (16 * SECOND)

struct film_frame {
    nanos time; /* true, from the start of the captures */
    enum direction direction;
    uint8_t header[HEADER_SIZE];
};

struct film {
    struct film_frame *frames[FILM_POINTS];
    size_t counts[FILM_POINTS];
    nanos epoch; /* the Unix time at which the captures start */
    /* The truth, by segment and direction. */
    uint64_t lost[FILM_SEGMENTS][2];
    nanos delay[FILM_SEGMENTS]; /* each way */
    /* The main fault. A `lost` of 0 says that there is none. */
    struct film_fault {
        unsigned segment;
        nanos start, end;
        uint64_t lost;
        bool outage;
    } fault;
    char text[FILM_TEXT_SIZE];
};

struct film *film_shoot(uint64_t seed);
void film_destroy(struct film *film);

/* Zeroed, a capture is perfect. Times count as in the frames. */
struct flaws {
    double drops[2];     /* chance, by direction */
    unsigned drop_burst; /* frames that each drop takes; 0 means 1 */
    unsigned sampling;   /* one frame in this many is kept */
    nanos hole[2];       /* from, to */
    nanos start, end;    /* an end of 0 means none */
    nanos bypass[2];     /* the route of `bypassed` is elsewhere */
    enum direction bypassed;
    nanos offset, step, step_at, tick;
    double drift;
    double absurd, repeats; /* chances */
    bool frozen;            /* all times are equal */
};

/* One to three flaws. Appends what they are to `text`. */
struct flaws flaws_draw(struct prng *prng, char text[FILM_TEXT_SIZE]);

/* Writes a point's capture as pcap. */
void film_print(const struct film *film, unsigned point, const struct flaws *flaws,
                struct prng *prng, FILE *file);

#endif
