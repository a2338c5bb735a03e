/* What a ticket is about, and the commands on it. */
#ifndef MARKTUN_ROUTES_TICKET_H
#define MARKTUN_ROUTES_TICKET_H

#include "common/address.h"
#include "proxy/routes/fields.h"

/* The fault with that id, or with NULL the one that matters most of those that a carrier could
 * help with. NULL if there is none. It is the status's. */
const json_t *ticket_find_fault(const json_t *status, const char *id);

/* A copy of the tunnel in which that fault is the only suspect, and only its incidents are left,
 * for the caller to release. NULL if the fault does not touch it. */
json_t *ticket_narrow_tunnel(json_t *tunnel, const json_t *fault);

/* One end of a direction's five-tuple as the network between the sites sees it: the source as the
 * receiver has it, and the destination as the sender does. It is the path's text. */
const char *ticket_end(const json_t *path, unsigned direction, bool outward, bool source);

enum { TICKET_COMMAND_SIZE = 160 + 2 * ADDRESS_TEXT_SIZE };

/* Of the packets of that direction; -1 if it is not known. */
int ticket_dscp(const json_t *tunnel, unsigned direction);

/* A paragraph on the DSCP of that direction's packets, by which a network may queue or route them.
 */
void ticket_write_dscp(FILE *out, const json_t *tunnel, unsigned direction);

/* For the host that sends that direction; "" if its addresses are not known. */
const char *ticket_command(const json_t *path, unsigned direction, bool outward, int dscp,
                           char text[TICKET_COMMAND_SIZE]);

#endif
