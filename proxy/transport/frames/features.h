/* What a peer may be sent beyond the protocol of the second release. Each is a bit of the terms'
 * flags byte, and is in use only if both ends set it. To add one, take the next bit up to 0x80, put
 * it in FEATURES_KNOWN, and list it in docs/internals/protocol.md. */
#ifndef MARKTUN_FRAMES_FEATURES_H
#define MARKTUN_FRAMES_FEATURES_H

enum feature {
    FEATURE_ADDRESSING = 0x04, /* see frames/addressing.h */
    FEATURE_MESH = 0x08,       /* it knows the reserved stream of proxy/mesh/messages.h */

    FEATURES_KNOWN = FEATURE_ADDRESSING | FEATURE_MESH,
};

#endif
