/* Whether to believe what answers on a control socket. Any local user can take a free name in a
 * shared folder or among the abstract names, and then claim that a reload has revoked a key. */
#ifndef MARKTUN_CLI_TRUST_H
#define MARKTUN_CLI_TRUST_H

#include "proxy/io/unix_socket.h"

/* Whether `peer`, which was reached at `socket_path`, can be the proxy that runs this config. */
bool trust_as_proxy(const struct ucred *peer, const char *socket_path, const char *config_path);

#endif
