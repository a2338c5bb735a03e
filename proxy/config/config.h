/* A config file, read and checked. docs/reference/keys.md describes the keys. */
#ifndef MARKTUN_CONFIG_CONFIG_H
#define MARKTUN_CONFIG_CONFIG_H

#include <stdio.h>

#include "common/endpoint.h"
#include "common/port_range.h"
#include "common/prefix.h"
#include "common/uplink.h"
#include "proxy/config/records_level.h"
#include "proxy/io/log_line.h"
#include "proxy/transport/settings.h"
#include "proxy/transport/streams/priority.h"

enum {
    CONFIG_TUNNELS_MAX = 4096,
    CONFIG_SERVICES_MAX = 16384,
    CONFIG_SITES_MAX = 1024,
    CONFIG_LINKS_MAX = 4096,
    CONFIG_SOCKET_MODE_DEFAULT = 0600,
    CONFIG_ERROR_SIZE = 1024,
    CONFIG_MAX_CONNECTIONS_DEFAULT = 16384,
};

#define CONFIG_UDP_IDLE_TIMEOUT_DEFAULT (120 * SECOND)

struct peer_list {
    struct endpoint *items;
    size_t count;
};

struct config_global {
    struct endpoint metrics;    /* port 0: off */
    struct endpoint web;        /* port 0: off */
    struct peer_list web_hosts; /* their ports are 0 */
    char *records;              /* an absolute path, "-" for stdout, or NULL for off */
    char *history;              /* an absolute path, or NULL for off */
    nanos history_keep;
    enum records_level records_level;
    char *control; /* an absolute path that fits a sockaddr_un; its folder may not exist */
    bool control_is_default; /* so the proxy may run on without it */
    enum log_level log_level;
    enum log_format log_format;
    size_t memory_limit; /* bytes, for struct pool */
    bool busy_poll;
    char *include; /* an absolute glob, or NULL */
    nanos drain_timeout;
};

struct uplink_list {
    struct uplink *items;
    size_t count; /* 0: any */
};

struct config_tunnel {
    struct tunnel_settings settings;
    struct endpoint address; /* to listen on if settings.server, else the first of `connect` */
    struct peer_list connect;
    struct uplink_list bind;
    bool observe;
    char *private_key_file, *preshared_key_file; /* absolute; the second may be NULL */
    char peer_site[NAME_SIZE];                   /* empty unless [mesh] made the tunnel */
};

struct config_site {
    char name[NAME_SIZE];
};

/* Zeroed, there is no mesh. */
struct config_mesh {
    char site[NAME_SIZE];
    struct config_site *sites; /* in the order of strcmp, and with this one */
    size_t site_count;
};

/* A name for the routers and links in some prefixes. */
struct config_link {
    char name[NAME_SIZE];
    struct prefix_list addresses;
};

enum service_protocol { SERVICE_TCP, SERVICE_UDP };

enum on_stop { ON_STOP_BYPASS, ON_STOP_BLOCK };

struct config_service {
    char name[NAME_SIZE]; /* unique within its tunnel */
    size_t tunnel;        /* an index into config.tunnels */
    enum service_protocol protocol;
    bool listens;            /* applications connect at this end; else their target is here */
    struct endpoint address; /* `listen` or `target`; none for a transparent service */
    uint16_t further_ports;  /* of a range, after the port of `address` */
    struct prefix_list intercept, allow, keep_source;
    struct port_list ports; /* of a transparent service */
    enum on_stop on_stop;
    enum priority priority;
    uint64_t max_rate;        /* in the unit of tunnel_settings.max_rate; 0: none */
    uint32_t max_connections; /* TCP connections or UDP senders at once; at least 1 */
    nanos idle_timeout;       /* 0: never, which only TCP can have */
    unsigned socket_mode;     /* of a Unix socket that it listens on */
    bool proxy_protocol;      /* only with a TCP target */
};

/* Names hold only letters, digits, '-', '_' and '.'. Sections keep the files' order, but the
 * mesh's tunnels come first. */
struct config {
    char *path; /* absolute, with links not followed, so that a reload sees where they now lead */
    struct config_global global;
    struct config_mesh mesh;
    struct config_tunnel *tunnels;
    size_t tunnel_count; /* 0 only in a mesh that has no other site to reach */
    struct config_service *services;
    size_t service_count;
    struct config_link *links;
    size_t link_count;
};

/* "FILE:LINE: cause", on one line and free of secrets. */
struct config_error {
    char text[CONFIG_ERROR_SIZE];
};

/* Reads the file, those it includes and the key files, and resolves no names. Warnings go to
 * log_message. NULL, with the first error, if anything is wrong. sodium_init must have been called.
 */
struct config *config_load(const char *path, struct config_error *error);

/* The same for the file that `running` came from. It does not look at a `records` file that is
 * already in use, whose disk may hang. Any thread may call it. */
struct config *config_reload(const struct config *running, struct config_error *error);

/* The same for bytes at hand, as if they were the file at `path`. `open_file` returns a descriptor
 * for each key file, or -1 with errno set. No file is included. */
struct config *config_parse(const char *path, const void *bytes, size_t size,
                            int (*open_file)(const char *path), struct config_error *error);

/* Only the control socket's path, for the caller to free. It reads no key file and passes over
 * faulty lines, so `status` works while the file is being edited. NULL on an error. */
char *config_load_control(const char *path, struct config_error *error);

/* The same for the history file. It is an error too if the config keeps none. */
char *config_load_history(const char *path, struct config_error *error);

/* Wipes the keys. Takes NULL. */
void config_free(struct config *config);

/* Every effective setting as a config file, without secrets. */
void config_print(const struct config *config, FILE *out);

/* Whether applications dial the real addresses: it has `intercept` or `allow`. */
static inline bool config_service_is_transparent(const struct config_service *service)
{
    return service->ports.count > 0;
}

static inline const char *config_protocol_name(enum service_protocol protocol)
{
    return protocol == SERVICE_UDP ? "udp" : "tcp";
}

#endif
