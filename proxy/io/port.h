/* A bound socket. It stands apart from the tunnels or service that use it, so that a reload can
 * bind new ones before it changes anything, and hand old ones on without closing them. */
#ifndef MARKTUN_IO_PORT_H
#define MARKTUN_IO_PORT_H

#include "common/endpoint.h"
#include "proxy/io/host.h"
#include "proxy/io/unix_socket.h"

/* The callbacks get the port as their context. */
struct port_kind {
    watch_callback *acceptable;          /* TCP */
    const struct udp_handlers *handlers; /* UDP */
    enum udp_use use;
    /* For a port that several users share, else NULL: these make and free its `user`, from
     * ports.context. `share` returns NULL if out of memory. */
    void *(*share)(void *context);
    void (*unshare)(void *context, void *user);
};

struct port {
    struct list in_ports;
    const struct port_kind *kind;
    struct endpoint endpoint;
    bool in_use;  /* by the running config */
    bool wanted;  /* by the config that is being applied */
    bool claimed; /* likewise, and already given out */
    void *user;   /* the service, the client tunnel, or what `share` made */

    struct watch *watch;   /* TCP */
    struct unix_file file; /* if that is a Unix socket */
    struct udp_socket udp;
    struct list waiting; /* tunnels, for room in the socket */
    uint64_t overflows;
};

/* A reload calls ports_want for all that it needs, then ports_claim for each, then ports_settle. */
struct ports {
    struct list all;
    void *context;
};

void ports_want(struct ports *ports, const struct port_kind *kind, const struct endpoint *endpoint);

/* The port that is open already, or a new one. NULL, with the cause, on failure. */
struct port *ports_claim(struct ports *ports, struct host *host, const struct port_kind *kind,
                         const struct endpoint *endpoint, const char **cause);

/* Closes the ports that the config in force has no use for: the new one if `applied`. */
void ports_settle(struct ports *ports, bool applied);

/* A port that is in no `ports`. Takes the descriptor, which may be -1. NULL, with errno, on
 * failure. */
struct port *port_create(struct host *host, const struct port_kind *kind, int descriptor);

/* Sets the permissions of a Unix socket's file, if it has one. False, with errno, on failure. */
bool port_set_mode(const struct port *port, unsigned mode);

/* Closes a TCP port's socket for good. No reload may follow. */
void port_stop_listening(struct port *port);

/* Takes NULL. */
void port_close(struct port *port);

#endif
