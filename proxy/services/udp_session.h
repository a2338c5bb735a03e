/* One UDP sender, as either end of the tunnel keeps it. For udp_service.c and udp_target.c. */
#ifndef MARKTUN_SERVICES_UDP_SESSION_H
#define MARKTUN_SERVICES_UDP_SESSION_H

#include "proxy/services/service.h"

struct udp_session {
    struct service *service;
    struct list in_service;
    struct table_entry by_number;
    struct lease lease; /* in the host's list only if it has a socket */
    struct route route; /* to the sender, or to the target as its resolver knows it */
    struct request request;

    /* Where it listens. */
    struct table_entry by_route;
    struct port *port;

    /* Where it has the target. One that is cut as a loop has no socket. */
    struct udp_socket udp;
    bool answered, unreachable;
    bool broken; /* the socket's own address or route is gone */
};

/* NULL, and counted, if there is no room for it. `route_key` matters only where it listens. */
struct udp_session *udp_session_create(struct service *service, uint32_t number, uint64_t route_key,
                                       nanos now);

void udp_session_forget(struct udp_session *session);
void udp_session_forget_all(struct service *service);
void udp_session_touch(struct udp_session *session, nanos now);

/* Whether any sender has been active just now. */
bool udp_session_any_is_busy(const struct service *service, nanos now);

/* A service's task. */
void udp_session_expire(struct task *task);

void udp_session_send_to_peer(struct udp_session *session, const char *name,
                              const struct arrival *arrival);
void udp_session_send_to_application(struct udp_session *session, const struct datagram *datagram,
                                     nanos now);

/* At the target's end: tells the peer that a transparent sender's destination refuses it. */
void udp_session_report_refusal(struct service *service, uint32_t number);

/* Where it listens: gives the sender the ICMP error that it would have had without the tunnel. */
void udp_session_pass_on_refusal(struct udp_session *session);

#endif
