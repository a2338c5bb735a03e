#include "observer-lite/capture/order/duplicate_filter.h"

#include <stdlib.h>
#include <string.h>

#include "observer-lite/capture/decode/hash.h"
#include "observer-lite/capture/rule.h"

enum {
    RECENT_PACKETS = 1 << 16,
    RECENT_FLOWS = 1 << 10,
    FOREIGN_SENDERS = 1 << 14,
    COPIES_MAX = 8,               /* of each packet; beyond that, its sender's packets are alike */
    REPEAT_MICROSECONDS = 100000, /* a mirror's second copy follows within a switch's queue */
    COUNTED_MARKS = MARK_T | MARK_Q | MARK_R | MARK_L | MARK_E,
};

struct recent_packet {
    uint64_t key;
    uint32_t place, vantage;
    nanos time;
};

struct foreign_sender {
    uint64_t key;
    uint32_t fingerprint;
    uint64_t packets, changes, repeats; /* changes of the fingerprint; packets like a recent one */
    bool has_numbers;
    uint32_t sequence, acknowledged;
};

/* The addresses of a direction's last packet, which are most often those of its next. */
struct last_ends {
    struct decoded_packet packet;
    struct address source, destination;
};

/* Its tables forget an entry when another takes the slot. Pages never used cost no memory. */
struct duplicate_filter {
    bool several_places;
    bool uncountable[DECODE_RULES_MAX];
    struct duplicate_filter_counters counters;
    struct last_ends ends[2];
    uint32_t flows[RECENT_FLOWS];
    struct foreign_sender senders[FOREIGN_SENDERS];
    struct recent_packet recent[RECENT_PACKETS];
};

struct duplicate_filter *duplicate_filter_create(void)
{
    return calloc(1, sizeof(struct duplicate_filter));
}

void duplicate_filter_destroy(struct duplicate_filter *duplicate_filter)
{
    free(duplicate_filter);
}

void duplicate_filter_expect_places(struct duplicate_filter *duplicate_filter)
{
    duplicate_filter->several_places = true;
}

const struct duplicate_filter_counters *
duplicate_filter_counters(const struct duplicate_filter *duplicate_filter)
{
    return &duplicate_filter->counters;
}

/* Where a packet with the same key was seen before. */
enum earlier { EARLIER_NOWHERE, EARLIER_JUST_HERE, EARLIER_IN_HOST, EARLIER_ELSEWHERE };

static enum earlier look_up(struct duplicate_filter *duplicate_filter,
                            const struct decoded_packet *packet, uint64_t key)
{
    struct recent_packet *slot = &duplicate_filter->recent[key % RECENT_PACKETS];
    bool known = slot->key == key && slot->time;
    if (known && slot->place != packet->place)
        return EARLIER_ELSEWHERE;
    if (known && (slot->vantage != packet->vantage ||
                  (packet->flags & DECODED_VAGUE_VANTAGE && slot->time == packet->time)))
        return EARLIER_IN_HOST;
    known &= llabs(packet->time - slot->time) <= REPEAT_MICROSECONDS * MICROSECOND;
    *slot = (struct recent_packet){key, packet->place, packet->vantage, packet->time};
    return known ? EARLIER_JUST_HERE : EARLIER_NOWHERE;
}

/* A packet shows at each interface that it passes. A duplicate made by the path comes again at the
 * same one, and is left to the observer, which counts it by its number. */
static bool is_tunnel_copy(struct duplicate_filter *duplicate_filter,
                           const struct decoded_packet *packet)
{
    /* Consecutive numbers take consecutive slots, so a flow does not push out its own packets. */
    uint64_t first = hash_word(0, decoded_sender(packet)) + packet->header.number;
    enum earlier earlier = look_up(duplicate_filter, packet, first);
    duplicate_filter->counters.repeated += earlier == EARLIER_ELSEWHERE;
    if (earlier >= EARLIER_IN_HOST)
        return true;
    for (uint64_t i = 1; i <= packet->unseen; i++)
        look_up(duplicate_filter, packet, first + i);
    return false;
}

static bool pass_tunnel(struct duplicate_filter *duplicate_filter,
                        const struct decoded_packet *packet, struct sighting *sighting)
{
    if ((packet->vantage || duplicate_filter->several_places) &&
        is_tunnel_copy(duplicate_filter, packet))
        return false;
    sighting_from_header(sighting, &packet->header, packet->time, (enum ecn)packet->ecn);
    sighting->unseen = packet->unseen;
    /* Stray UDP that looks like a cut header names a new flow each time, and earns no warning. */
    uint32_t *known = &duplicate_filter->flows[packet->header.flow % RECENT_FLOWS];
    if (*known == packet->header.flow)
        duplicate_filter->counters.unseen += packet->unseen;
    *known = packet->header.flow;
    return true;
}

/* With no number to go by, any copy would hide a loss. But equal bytes prove a copy only where the
 * sender's packets differ as a rule. */
static bool is_foreign_copy(struct duplicate_filter *duplicate_filter,
                            const struct decoded_packet *packet, struct foreign_sender *sender)
{
    uint64_t content = (uint64_t)packet->header.marks << 32 | packet->fingerprint;
    enum earlier earlier =
        look_up(duplicate_filter, packet, hash_word(hash_word(0, sender->key), content));
    sender->changes += sender->packets++ && packet->fingerprint != sender->fingerprint;
    sender->fingerprint = packet->fingerprint;
    if (earlier == EARLIER_NOWHERE || earlier == EARLIER_IN_HOST)
        return earlier == EARLIER_IN_HOST;
    sender->repeats++;
    bool is_copy = packet->flags & DECODED_FINGERPRINTED &&
                   sender->changes * COPIES_MAX >= sender->packets &&
                   (earlier == EARLIER_ELSEWHERE || !(packet->flags & DECODED_MAY_RECUR) ||
                    sender->repeats * 5 >= sender->packets * 2);
    duplicate_filter->counters.repeated += is_copy;
    return is_copy;
}

/* A sender's acknowledgement number never goes back; between its steps, nor does new data. */
static bool is_stale(struct foreign_sender *sender, const struct decoded_packet *packet)
{
    int32_t acknowledged = (int32_t)(packet->acknowledged - sender->acknowledged);
    if (sender->has_numbers &&
        (acknowledged < 0 ||
         (acknowledged == 0 && (int32_t)(packet->header.number - sender->sequence) < 0)))
        return true;
    sender->has_numbers = true;
    sender->sequence = packet->header.number;
    sender->acknowledged = packet->acknowledged;
    return false;
}

static bool pass_foreign(struct duplicate_filter *duplicate_filter,
                         const struct decoded_packet *packet, struct sighting *sighting)
{
    uint64_t key = decoded_sender(packet);
    struct foreign_sender *sender = &duplicate_filter->senders[key % FOREIGN_SENDERS];
    if (sender->key != key)
        *sender = (struct foreign_sender){.key = key};
    if (is_foreign_copy(duplicate_filter, packet, sender))
        return false;
    if (packet->flags & DECODED_RESTART) {
        sender->has_numbers = false;
        return false;
    }
    *sighting =
        (struct sighting){.time = packet->time,
                          .flow = packet->flow,
                          .protocol = (enum protocol)packet->protocol,
                          .direction = header_direction(&packet->header),
                          .ecn = (enum ecn)packet->ecn,
                          .marks = packet->header.marks,
                          .enabled = packet->header.enabled,
                          .stale = packet->protocol == PROTOCOL_TCP && is_stale(sender, packet),
                          .pure_ack = packet->flags & DECODED_PURE_ACK};
    /* Packets that cannot be told apart would read as loss, so their rule gives only delay now. */
    if (packet->flags & DECODED_MAYBE_MERGED && sighting->enabled & COUNTED_MARKS) {
        duplicate_filter->uncountable[packet->rule] = true;
        duplicate_filter->counters.unsplit++;
    }
    if (duplicate_filter->uncountable[packet->rule])
        sighting->enabled &= (uint16_t)~COUNTED_MARKS;
    return true;
}

static bool has_same_ends(const struct decoded_packet *a, const struct decoded_packet *b)
{
    return a->source_port == b->source_port && a->destination_port == b->destination_port &&
           a->host_size == b->host_size &&
           (a->host_size == sizeof(struct in_addr)
                ? !memcmp(a->hosts, b->hosts, 2 * sizeof(struct in_addr))
                : !memcmp(a->hosts, b->hosts, sizeof a->hosts));
}

bool duplicate_filter_pass(struct duplicate_filter *duplicate_filter,
                           const struct decoded_packet *packet, struct sighting *sighting)
{
    if (!(packet->protocol == PROTOCOL_TUNNEL ? pass_tunnel(duplicate_filter, packet, sighting)
                                              : pass_foreign(duplicate_filter, packet, sighting)))
        return false;
    struct last_ends *ends = &duplicate_filter->ends[header_direction(&packet->header)];
    if (!has_same_ends(&ends->packet, packet)) {
        size_t size = packet->host_size;
        ends->packet = *packet;
        ends->source = address_from_bytes(packet->hosts, size, packet->source_port);
        ends->destination =
            address_from_bytes(packet->hosts + size, size, packet->destination_port);
    }
    sighting->source = &ends->source;
    sighting->destination = &ends->destination;
    sighting->untimed = packet->flags & DECODED_UNTIMED;
    return true;
}
