/* Which Host headers the pages answer. A foreign page can point a name of its own at this server
 * (DNS rebinding), and the browser would then let it read the pages; but it sends that name. */
#ifndef MARKTUN_WEB_HOSTS_H
#define MARKTUN_WEB_HOSTS_H

#include "proxy/config/config.h"

/* `header` may be NULL. Its port does not count, since forwarding changes it. */
bool web_host_is_ours(const char *header, const struct endpoint *listener,
                      const struct peer_list *others);

#endif
