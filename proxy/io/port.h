/* A bound socket. It stands apart from the tunnels or service that use it, so that a reload can
 * bind new ones before it changes anything, and hand old ones on without closing them. */
#ifndef MARKTUN_IO_PORT_H
#define MARKTUN_IO_PORT_H

#include "common/containers/table.h"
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
    struct list in_ports, in_shared;
    struct table_entry by_place; /* its number, or its file */
    const struct port_kind *kind;
    struct endpoint endpoint;
    bool in_use;  /* by the running config */
    bool wanted;  /* by the config that is being applied */
    bool claimed; /* likewise, and already given out */
    bool held;    /* see port_hold */
    void *user;   /* the service, the client tunnel, or what `share` made */

    struct watch *watch;   /* TCP */
    struct unix_file file; /* if that is a Unix socket */
    struct udp_socket udp;
    struct list waiting; /* tunnels, for room in the socket */
    uint64_t overflows;
};

/* A reload calls ports_want for all that it needs, then ports_claim for each, then ports_settle.
 * Each may take turns of the loop: see long_work.h. */
struct ports {
    struct list all, shared; /* the second holds those whose kind has `share` */
    struct table by_place;
    void *context;
};

void ports_init(struct ports *ports, void *context);

void ports_want(struct ports *ports, const struct port_kind *kind, const struct endpoint *endpoint);

/* The port that is open already, or a new one, which is held. NULL, with the cause, on failure. */
struct port *ports_claim(struct ports *ports, struct host *host, const struct port_kind *kind,
                         const struct endpoint *endpoint, const char **cause);

/* Closes the ports that the config in force has no use for: the new one if `applied`. The
 * others are no longer held. */
void ports_settle(struct ports *ports, bool applied);

/* A port that is in no `ports`. Takes the descriptor, which may be -1. NULL, with errno, on
 * failure. */
struct port *port_create(struct host *host, const struct port_kind *kind, int descriptor);

/* While a port is held, what arrives waits in its socket, so it needs no `user`. Holding it and
 * letting go within one turn costs no system call. */
void port_hold(struct port *port, bool held);

/* Closes a TCP port's socket for good. No reload may follow. */
void port_stop_listening(struct port *port);

/* Takes NULL. */
void port_close(struct port *port);

#endif
