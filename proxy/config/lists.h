/* The values that list addresses, prefixes, ports or names. */
#ifndef MARKTUN_CONFIG_LISTS_H
#define MARKTUN_CONFIG_LISTS_H

#include "proxy/config/fault.h"
#include "proxy/config/keys.h"

/* These change `text`. The list's items are the caller's to free, also after a fault. */
bool lists_parse_peers(const char *key, char *text, struct place place, struct peer_list *list);
bool lists_parse_hosts(const char *key, char *text, struct place place, struct peer_list *list);
bool lists_parse_uplinks(const char *key, char *text, struct place place, struct uplink_list *list);
bool lists_parse_prefixes(const char *key, char *text, struct place place,
                          struct prefix_list *list);
bool lists_parse_ports(const char *key, char *text, struct place place, struct port_list *list);
bool lists_parse_names(const char *key, char *text, struct place place, struct name_list *list);

/* Whether what follows a ';' looks like more prefixes or ports, which must not vanish as a comment.
 */
bool lists_could_continue(const char *text);

/* Makes "20000 - 20099" one word. */
void lists_close_gaps_at_dashes(char *text);

void lists_print_peers(const struct peer_list *list, FILE *out);
void lists_print_uplinks(const struct uplink_list *list, FILE *out);
void lists_print_prefixes(const struct prefix_list *list, FILE *out);
void lists_print_ports(const struct port_list *list, FILE *out);

/* Whether some uplink may reach this peer: one that is an address reaches only its own family. */
bool lists_can_reach(const struct uplink_list *uplinks, const struct endpoint *peer);

#endif
