/* One clock for a flow's packets, whichever points saw them. */
#include <stdlib.h>

#include "observer-lite/join/packets/packet_table.h"

#define STEP_MIN (2 * SECOND) /* a packet can be later than the next by less */
#define TIME_MAX (INT64_C(1) << 61)

/* The time of the first of the ranked positions that has one, less its lead; else 0. */
static nanos time_by(const struct packet_record *packet, const int *ranked, size_t count,
                     const nanos *leads)
{
    for (size_t i = 0; i < count; i++) {
        if (packet->at[ranked[i]])
            return CLAMP(packet->at[ranked[i]] - leads[ranked[i]], 1, TIME_MAX);
    }
    return 0;
}

/* From the first packet that it shares with a position before it in rank. */
static nanos first_lead(struct packet_table *table, const int *ranked, size_t rank,
                        const nanos *leads)
{
    for (uint64_t i = 0; rank && i < packet_table_count(table); i++) {
        const struct packet_record *packet = packet_table_at(table, i);
        nanos time = time_by(packet, ranked, rank, leads);
        if (time && packet->at[ranked[rank]])
            return packet->at[ranked[rank]] - time;
    }
    return 0;
}

/* Fills in the unknown times, and takes out those that stand alone and the steps back. */
static void make_steady(struct packet_table *table, nanos first)
{
    nanos last = first;
    nanos shift = 0;
    for (uint64_t i = 0; i < packet_table_count(table); i++) {
        nanos next = i + 1 < packet_table_count(table) ? packet_table_at(table, i + 1)->time : 0;
        struct packet_record *packet = packet_table_at(table, i);
        nanos time = packet->time + shift;
        bool alone = next && llabs(time - last) > STEP_MIN && llabs(next + shift - last) < STEP_MIN;
        if (packet->time && !alone) {
            shift += last - time > STEP_MIN ? last - time : 0;
            last = CLAMP(time, last, TIME_MAX);
        }
        packet->time = last;
    }
}

void packet_table_set_times(struct packet_table *table, const int *ranked, size_t count)
{
    nanos leads[POSITIONS_MAX] = {0};
    for (size_t rank = 0; rank < count; rank++) {
        leads[ranked[rank]] = first_lead(table, ranked, rank, leads);
        table->position[ranked[rank]].lead = leads[ranked[rank]];
    }
    nanos first = 0;
    for (uint64_t i = 0; i < packet_table_count(table); i++) {
        struct packet_record *packet = packet_table_at(table, i);
        packet->time = time_by(packet, ranked, count, leads);
        first = first ? first : packet->time;
        for (size_t rank = 1; rank < count; rank++) {
            if (packet->at[ranked[rank]])
                leads[ranked[rank]] = packet->at[ranked[rank]] - packet->time;
        }
    }
    make_steady(table, first);
}
