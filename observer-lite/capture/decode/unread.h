/* Frames that could not be followed down to UDP or TCP, counted by what stood in the way. */
#ifndef MARKTUN_CAPTURE_UNREAD_H
#define MARKTUN_CAPTURE_UNREAD_H

#include "common/basics.h"

enum obstacle_kind {
    OBSTACLE_NONE,
    /* Any network has such frames. */
    OBSTACLE_ETHERTYPE,
    OBSTACLE_PPP_PROTOCOL,
    OBSTACLE_IP_PROTOCOL,
    OBSTACLE_UDP_PORT,
    /* These were captured on purpose, so what they hold is missed. */
    OBSTACLE_LINK,
    OBSTACLE_ERSPAN_CONTENT,
    OBSTACLE_TZSP_CONTENT,
    OBSTACLE_DEPTH,
    OBSTACLE_CUT, /* the snap length ends before UDP's payload */
};

struct obstacle {
    enum obstacle_kind kind;
    int number; /* of the type, protocol or port */
};

enum { UNREAD_KINDS_MAX = 32, UNREAD_TEXT_SIZE = 170 };

/* Zeroed, it has counted nothing. When it is full, the rarest kind makes room. */
struct unread_frames {
    struct obstacle obstacles[UNREAD_KINDS_MAX];
    uint64_t counts[UNREAD_KINDS_MAX];
};

/* Whether a UDP port is that of an encapsulation which is not unwrapped. */
bool unread_is_wrapping_port(uint16_t port);

void unread_count(struct unread_frames *unread, struct obstacle obstacle);

/* Writes such as "link type 105 (IEEE802_11)". Returns `text`. */
const char *obstacle_format(struct obstacle obstacle, char text[UNREAD_TEXT_SIZE]);

/* Lists the commonest from the kind `least` on, as "12 frames of ...". False if there are none. */
bool unread_format(const struct unread_frames *unread, enum obstacle_kind least,
                   char text[UNREAD_TEXT_SIZE]);

#endif
