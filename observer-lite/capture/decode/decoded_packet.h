/* A marked packet as it waits to be put in order: all that is needed of its frame. */
#ifndef MARKTUN_CAPTURE_DECODED_PACKET_H
#define MARKTUN_CAPTURE_DECODED_PACKET_H

#include "observer-lite/measure/observer.h"

enum {
    DECODED_TIME_ONLY = 1 << 0,     /* no packet: it says that the capture ran until `time` */
    DECODED_UNTIMED = 1 << 1,       /* its time is borrowed from a neighbour */
    DECODED_AFTER_STEP = 1 << 2,    /* the clock was set back before it */
    DECODED_RESTLESS = 1 << 3,      /* and not for the first time of late */
    DECODED_BEHIND = 1 << 4,        /* it is not the first in its frame */
    DECODED_VAGUE_VANTAGE = 1 << 5, /* a bridge and its port have one vantage, but also one time */
    /* QUIC and TCP only */
    DECODED_MAYBE_MERGED = 1 << 6,
    DECODED_FINGERPRINTED = 1 << 7, /* enough was kept to tell it from other packets */
    DECODED_MAY_RECUR = 1 << 8,     /* its sender may well send the same bytes again */
    DECODED_PURE_ACK = 1 << 9,
    DECODED_RESTART = 1 << 10, /* a SYN or RST, which has no marks */
};

struct decoded_packet {
    nanos time;
    uint64_t flow;
    struct header header; /* QUIC and TCP: `marks` and `enabled`, and TCP's sequence `number` */
    uint32_t place;       /* its file and interface */
    uint32_t vantage;     /* as in struct descent */
    uint32_t fingerprint; /* QUIC and TCP: of its first bytes, less the marks */
    uint32_t acknowledged;
    uint16_t flags;
    uint16_t unseen; /* as in struct sighting */
    uint16_t source_port, destination_port;
    uint8_t protocol, ecn; /* the enums */
    uint8_t rule;          /* its index */
    uint8_t host_size;
    uint8_t hosts[2 * sizeof(struct in6_addr)]; /* the source, and then the destination */
};

/* Names one direction of one flow. */
static inline uint64_t decoded_sender(const struct decoded_packet *packet)
{
    return packet->flow << 1 | header_direction(&packet->header);
}

/* Whether `a` passed before `b`. Where two files or interfaces give one sender's packets the same
 * time, only the numbers can tell. */
static inline bool decoded_is_before(const struct decoded_packet *a, const struct decoded_packet *b)
{
    if (a->time != b->time)
        return a->time < b->time;
    return a->place != b->place && !((a->flags | b->flags) & DECODED_TIME_ONLY) &&
           a->protocol == PROTOCOL_TUNNEL && decoded_sender(a) == decoded_sender(b) &&
           (int32_t)(a->header.number - b->header.number) < 0;
}

#endif
