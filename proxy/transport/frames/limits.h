/* Sizes that the protocol fixes. */
#ifndef MARKTUN_FRAMES_LIMITS_H
#define MARKTUN_FRAMES_LIMITS_H

enum {
    NAME_SIZE = 64, /* of a tunnel or service, with its NUL */
    PATHS_MAX = 64, /* a power of two: a slot is the low bits of flow ids */
    MTU_MIN = 576,
    MTU_DEFAULT = 1500,
    MTU_MAX = 9000,
    PACKET_SIZE_MAX = MTU_MAX - 28, /* of a UDP payload */
};

#define ACK_DELAY_MAX (5 * MILLISECOND) /* that an end holds an ACK which is called for */

#endif
