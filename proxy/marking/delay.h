/* The Delay bit (RFC 9506, sections 2.2 and 7.2): one sample that bounces between the ends. */
#ifndef MARKTUN_MARKING_DELAY_H
#define MARKTUN_MARKING_DELAY_H

#include "common/header.h"
#include "proxy/marking/probe.h"

/* Zeroed but for `server`, it is at the start of a flow. */
struct delay {
    bool server;
    bool holding;      /* a sample waits to be reflected at `due` */
    uint8_t generated; /* samples since the last reflection */
    nanos due;
    nanos not_before; /* set by the owner: no sample is generated earlier */
    nanos additional; /* the client's hidden delay */
    nanos sent;       /* when the last sample left; 0 if none has */
    nanos rtts[2];    /* the last two, hidden delay included; 0 if unknown */
};

void delay_on_sample(struct delay *delay, nanos arrived);

/* MARK_DELAY or 0. A sample dropped for want of a token reserves the next train. */
uint16_t delay_on_send(struct delay *delay, struct probe *probe, nanos now);

/* Until this time delay_on_send has nothing to do. */
nanos delay_next_event(const struct delay *delay, const struct probe *probe);

/* When it wants a packet of its own, or NEVER. */
nanos delay_deadline(const struct delay *delay, const struct probe *probe);

#endif
