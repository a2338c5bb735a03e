/* Every frame that this release knows. docs/internals/protocol.md says what each means.
 *
 * To add a frame, add a row here and its handler to receive.c. The columns are:
 *   name     FRAME_<name> is its enum frame_type.
 *   type     Its first byte. A peer skips an unknown frame from FRAME_FIRST_OPTIONAL on, so those
 *            have only BYTES. A new type below that may be sent only if the terms allow it.
 *   fields   What follows the type, in the order of enum frame_field. An ACK has its own layout.
 *   ack      ACK_WEIGHT_<ack> is how strongly it calls for an acknowledgement.
 *   owner    FRAME_OWNER_<owner> hears whether it was acknowledged or lost, and sends it again.
 *   handler  The function in receive.c that acts on it.
 */
#ifndef MARKTUN_FRAMES_FRAME_TABLE_H
#define MARKTUN_FRAMES_FRAME_TABLE_H

/* clang-format off */
#define FRAME_TABLE(ROW) \
    /*  name            type  fields                       ack       owner    handler */ \
    ROW(PADDING,        0x00, 0,                           NONE,     NONE,    take_nothing) \
    ROW(PING,           0x01, 0,                           URGENT,   NONE,    take_nothing) \
    ROW(ACK,            0x02, 0,                           NONE,     NONE,    take_ack) \
    ROW(CLOSE,          0x03, VALUE,                       NONE,     NONE,    take_close) \
    ROW(REKEY,          0x04, 0,                           STREAM,   NONE,    take_rekey) \
    ROW(CREDIT,         0x05, OFFSET | VALUE,              STREAM,   STREAMS, take_for_streams) \
    ROW(NOTE,           0x06, BYTES,                       NONE,     NOTES,   take_note) \
    ROW(DATAGRAM,       0x07, BYTES,                       DATAGRAM, NONE,    take_datagram) \
    ROW(FRAGMENT,       0x08, ID | OFFSET | VALUE | BYTES, DATAGRAM, NONE,    take_fragment) \
    ROW(OPEN,           0x09, ID | BYTES,                  STREAM,   STREAMS, take_for_streams) \
    ROW(STREAM,         0x0A, ID | OFFSET | BYTES,         STREAM,   STREAMS, take_for_streams) \
    ROW(STREAM_END,     0x0B, ID | OFFSET | BYTES,         STREAM,   STREAMS, take_for_streams) \
    ROW(STREAM_CREDIT,  0x0C, ID | OFFSET,                 STREAM,   STREAMS, take_for_streams) \
    ROW(RESET,          0x0D, ID | OFFSET | VALUE,         STREAM,   STREAMS, take_for_streams) \
    /* Only where the terms allow several paths. */ \
    ROW(USE,            0x0E, VALUE,                       NONE,     NONE,    take_use) \
    ROW(NOTICE,         0x90, BYTES,                       STREAM,   NOTICES, take_notice) \
    /* What an end knows of the causes of loss. */ \
    ROW(HOST_REPORT,    0xA0, BYTES,                       NONE,     NONE,    take_host_report) \
    /* What it sent and received in the last session. */ \
    ROW(FINAL_COUNTERS, 0xA1, BYTES,                       NONE,     NONE,    take_final_counters) \
    /* The sender drains its queue, and asks its peer to. */ \
    ROW(PAUSE,          0xA2, BYTES,                       NONE,     NONE,    take_pause) \
    /* When the highest packet of the ACK that follows arrived. */ \
    ROW(CLOCK,          0xA3, BYTES,                       NONE,     NONE,    take_clock)
/* clang-format on */

#endif
