#include "proxy/config/lists.h"

#include <stdlib.h>
#include <string.h>

#include "proxy/config/name.h"
#include "proxy/config/syntax.h"
#include "proxy/transport/tunnel.h"

#define INTERFACE_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."

/* Each new connection is compared with every item. */
enum { ITEMS_MAX = 1024 };

/* The next item, or NULL. A blank parts two addresses only, as "host port" is another mistake. */
static char *next_item(char **rest, bool blanks_part)
{
    *rest += strspn(*rest, "," BLANKS);
    char *item = *rest;
    size_t length = strcspn(item, "," BLANKS);
    const char *colon = memchr(item, ':', length);
    const char *after = item + length + strspn(item + length, BLANKS);
    if (!blanks_part && (!colon || !memchr(after, ':', strcspn(after, ","))))
        length = strcspn(item, ",");
    *rest = item + length + (item[length] != '\0');
    item[length] = '\0';
    return *item ? syntax_trim(item) : NULL;
}

bool lists_parse_peers(const char *key, char *text, struct place place, struct peer_list *list)
{
    for (char *item = next_item(&text, false); item; item = next_item(&text, false)) {
        struct endpoint peer;
        const char *cause = endpoint_parse(&peer, item);
        for (size_t i = 0; !cause && i < list->count; i++)
            cause = endpoint_equal(&list->items[i], &peer) ? "it is listed twice" : NULL;
        if (cause)
            return fault(place, "%s: %s: %s", key, fault_quote(item).text, cause);
        if (list->count == PEERS_MAX)
            return fault(place, "%s takes at most %d addresses", key, PEERS_MAX);
        struct endpoint *items = realloc(list->items, (list->count + 1) * sizeof *items);
        if (!items)
            return fault(place, "out of memory");
        items[list->count++] = peer;
        list->items = items;
    }
    return list->count > 0 || fault(place, "%s has no value", key);
}

bool lists_parse_hosts(const char *key, char *text, struct place place, struct peer_list *list)
{
    for (char *item = next_item(&text, true); item; item = next_item(&text, true)) {
        struct endpoint host;
        const char *cause = endpoint_parse_host(&host, item);
        if (!cause && host.port)
            cause = "write the host without a port";
        if (cause)
            return fault(place, "%s: %s: %s", key, fault_quote(item).text, cause);
        if (list->count == ITEMS_MAX)
            return fault(place, "%s takes at most %d hosts", key, ITEMS_MAX);
        struct endpoint *items = realloc(list->items, (list->count + 1) * sizeof *items);
        if (!items)
            return fault(place, "out of memory");
        items[list->count++] = host;
        list->items = items;
    }
    return list->count > 0 || fault(place, "%s has no value", key);
}

/* NULL, or the cause. */
static const char *parse_uplink(struct uplink *uplink, const char *text)
{
    struct endpoint endpoint;
    char host[ENDPOINT_HOST_SIZE];
    size_t length = strlen(text);
    bool bracketed = text[0] == '[' && text[length - 1] == ']';
    snprintf(host, sizeof host, "%.*s", (int)length - 2 * bracketed, text + bracketed);
    *uplink = (struct uplink){0};
    if (address_from_text(&uplink->address, host, 0))
        return NULL;
    if (!endpoint_parse(&endpoint, text))
        return "write no port: each path draws its own";
    if (strchr(text, '/'))
        return "write the address without a prefix length";
    if (text[strspn(text, INTERFACE_CHARACTERS)] || !text[strspn(text, "0123456789.")] ||
        length >= IF_NAMESIZE)
        return "write an address of this host, or the name of an interface";
    memcpy(uplink->interface, text, length);
    return NULL;
}

bool lists_parse_uplinks(const char *key, char *text, struct place place, struct uplink_list *list)
{
    list->items = calloc(UPLINKS_MAX, sizeof *list->items);
    if (!list->items)
        return fault(place, "out of memory");
    for (char *item = next_item(&text, true); item; item = next_item(&text, true)) {
        if (list->count == UPLINKS_MAX)
            return fault(place, "%s takes at most %d uplinks", key, UPLINKS_MAX);
        struct uplink *uplink = &list->items[list->count];
        const char *cause = parse_uplink(uplink, item);
        for (size_t i = 0; !cause && i < list->count; i++)
            cause = uplink_equal(&list->items[i], uplink) ? "it is listed twice" : NULL;
        if (cause)
            return fault(place, "%s: %s: %s", key, fault_quote(item).text, cause);
        list->count++;
    }
    return list->count > 0 || fault(place, "%s has no value", key);
}

bool lists_parse_prefixes(const char *key, char *text, struct place place, struct prefix_list *list)
{
    for (char *item = next_item(&text, true); item; item = next_item(&text, true)) {
        struct prefix prefix;
        const char *cause = prefix_parse(&prefix, item);
        for (size_t i = 0; !cause && i < list->count; i++)
            cause = prefix_equal(&list->items[i], &prefix) ? "it is listed twice" : NULL;
        if (cause)
            return fault(place, "%s: %s: %s", key, fault_quote(item).text, cause);
        if (list->count == ITEMS_MAX)
            return fault(place, "%s takes at most %d prefixes", key, ITEMS_MAX);
        struct prefix *items = realloc(list->items, (list->count + 1) * sizeof *items);
        if (!items)
            return fault(place, "out of memory");
        items[list->count++] = prefix;
        list->items = items;
    }
    return list->count > 0 || fault(place, "%s has no value", key);
}

bool lists_could_continue(const char *text)
{
    char after = text[strspn(text, "0123456789abcdefABCDEF.:/-,;" BLANKS)];
    return (!after || after == '#') && strcspn(text, "0123456789") < strcspn(text, "#");
}

void lists_close_gaps_at_dashes(char *text)
{
    char *out = text;
    for (const char *in = text; *in; in++) {
        size_t blanks = strspn(in, BLANKS);
        if (blanks && (in[blanks] == '-' || (out > text && out[-1] == '-')))
            in += blanks - 1;
        else
            *out++ = *in;
    }
    *out = '\0';
}

bool lists_parse_ports(const char *key, char *text, struct place place, struct port_list *list)
{
    lists_close_gaps_at_dashes(text);
    for (char *item = next_item(&text, true); item; item = next_item(&text, true)) {
        struct port_range range;
        const char *cause = port_range_parse(&range, item);
        if (cause)
            return fault(place, "%s: %s: %s", key, fault_quote(item).text, cause);
        if (list->count == ITEMS_MAX)
            return fault(place, "%s takes at most %d ports and ranges", key, ITEMS_MAX);
        struct port_range *items = realloc(list->items, (list->count + 1) * sizeof *items);
        if (!items)
            return fault(place, "out of memory");
        items[list->count++] = range;
        list->items = items;
    }
    return list->count > 0 || fault(place, "%s has no value", key);
}

bool lists_parse_names(const char *key, char *text, struct place place, struct name_list *list)
{
    for (char *item = next_item(&text, true); item; item = next_item(&text, true)) {
        const char *problem = name_problem(item);
        if (problem)
            return fault(place, "%s: %s %s", key, fault_quote(item).text, problem);
        if (list->count == ITEMS_MAX)
            return fault(place, "%s takes at most %d names", key, ITEMS_MAX);
        char(*items)[NAME_SIZE] = realloc(list->items, (list->count + 1) * sizeof *items);
        if (!items)
            return fault(place, "out of memory");
        snprintf(items[list->count++], NAME_SIZE, "%s", item);
        list->items = items;
    }
    return list->count > 0 || fault(place, "%s has no value", key);
}

void lists_print_peers(const struct peer_list *list, FILE *out)
{
    char text[ENDPOINT_TEXT_SIZE];
    for (size_t i = 0; i < list->count; i++) {
        const struct endpoint *peer = &list->items[i];
        fprintf(out, "%s%s", i ? ", " : "", peer->port ? endpoint_format(peer, text) : peer->host);
    }
}

void lists_print_uplinks(const struct uplink_list *list, FILE *out)
{
    char text[ADDRESS_TEXT_SIZE];
    for (size_t i = 0; i < list->count; i++)
        fprintf(out, "%s%s", i ? ", " : "", uplink_format(&list->items[i], text));
}

void lists_print_prefixes(const struct prefix_list *list, FILE *out)
{
    char text[PREFIX_TEXT_SIZE];
    for (size_t i = 0; i < list->count; i++)
        fprintf(out, "%s%s", i ? ", " : "", prefix_format(&list->items[i], text));
}

void lists_print_ports(const struct port_list *list, FILE *out)
{
    char text[PORT_RANGE_TEXT_SIZE];
    for (size_t i = 0; i < list->count; i++)
        fprintf(out, "%s%s", i ? ", " : "", port_range_format(list->items[i], text));
}

bool lists_can_reach(const struct uplink_list *uplinks, const struct endpoint *peer)
{
    struct address address;
    bool reaches = uplinks->count == 0 || !address_from_text(&address, peer->host, peer->port);
    for (size_t i = 0; !reaches && i < uplinks->count; i++) {
        sa_family_t family = uplinks->items[i].address.any.sa_family;
        reaches = family == AF_UNSPEC || family == address_unmapped(&address).any.sa_family;
    }
    return reaches;
}
