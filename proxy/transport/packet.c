/* Opens a data packet, or drops it. */
#include "proxy/transport/tunnel_state.h"

bool packet_read_header(struct header *header, const struct arrival *arrival, bool server)
{
    return header_read(header, arrival->bytes, arrival->size) && header->length == arrival->size &&
           arrival->size >= PACKET_SIZE_MIN && arrival->size <= PACKET_SIZE_MAX &&
           !(header->marks & MARK_SERVER) == server;
}

bool packet_open(const struct tunnel *tunnel, const struct path *path, unsigned slot,
                 struct cipher *cipher, const struct arrival *arrival, struct opened_packet *packet)
{
    packet->slot = slot;
    packet->number = header_expand_number(packet->header.number,
                                          path ? path->acks.end : tunnel->settings.first_number);
    return cipher && cipher_open(cipher, packet_nonce(slot, packet->number), arrival->bytes,
                                 HEADER_SIZE, arrival->size, packet->text);
}

void tunnel_drop(struct tunnel *tunnel, uint64_t *counter, const struct arrival *arrival,
                 const char *why)
{
    char sender[ADDRESS_TEXT_SIZE] = "";
    ++*counter;
    if (arrival->time.steady >= tunnel->dropped_log.quiet_until)
        address_format(&arrival->route->remote, sender);
    log_limited(&tunnel->dropped_log, arrival->time.steady, LOG_INFO,
                "tunnel %s: from %s: dropped %s", tunnel->settings.name, sender, why);
}
