#include "proxy/web/hosts.h"

#include <string.h>

#include "common/address.h"

/* A name may end in the root's dot. */
static bool same_host(const char *a, const char *b)
{
    size_t length = strlen(a) - (*a && a[strlen(a) - 1] == '.');
    return strncmp(a, b, length) == 0 && (!b[length] || strcmp(b + length, ".") == 0);
}

static bool is_loopback(const struct address *address)
{
    size_t size;
    const uint8_t *host = address_host(address, &size);
    return size == 4 ? host[0] == IN_LOOPBACKNET : IN6_IS_ADDR_LOOPBACK(&address->v6.sin6_addr);
}

/* With a name or a wildcard, the config does not say which addresses lead here. No foreign page can
 * share its origin with a number, so any will do. */
static bool takes_any_address(const struct endpoint *listener)
{
    struct address address;
    return strcmp(listener->host, "0.0.0.0") == 0 || strcmp(listener->host, "::") == 0 ||
           !address_from_text(&address, listener->host, 0);
}

bool web_host_is_ours(const char *header, const struct endpoint *listener,
                      const struct peer_list *others)
{
    struct endpoint asked;
    if (!header || endpoint_parse_host(&asked, header))
        return false;
    bool ours = same_host(asked.host, listener->host) || same_host(asked.host, "localhost");
    for (size_t i = 0; i < others->count; i++)
        ours |= same_host(asked.host, others->items[i].host);
    struct address address;
    return ours || (address_from_text(&address, asked.host, 0) &&
                    (is_loopback(&address) || takes_any_address(listener)));
}
