/* The one table of config keys. It drives reading and printing, and the docs are tested by it. */
#ifndef MARKTUN_CONFIG_KEYS_H
#define MARKTUN_CONFIG_KEYS_H

#include "proxy/config/config.h"

enum section_kind {
    SECTION_GLOBAL,
    SECTION_TUNNEL,
    SECTION_SERVICE,
    SECTION_MESH,
    SECTION_SITE,
    SECTION_LINK,
    SECTION_KIND_COUNT
};

enum key_id {
    GLOBAL_METRICS,
    GLOBAL_WEB,
    GLOBAL_WEB_HOSTS,
    GLOBAL_RECORDS,
    GLOBAL_RECORDS_LEVEL,
    GLOBAL_HISTORY,
    GLOBAL_HISTORY_KEEP,
    GLOBAL_CONTROL,
    GLOBAL_LOG_LEVEL,
    GLOBAL_LOG_FORMAT,
    GLOBAL_MEMORY_LIMIT,
    GLOBAL_BUSY_POLL,
    GLOBAL_INCLUDE,
    GLOBAL_DRAIN_TIMEOUT,

    TUNNEL_CONNECT,
    TUNNEL_LISTEN,
    TUNNEL_PRIVATE_KEY_FILE,
    TUNNEL_PEER_PUBLIC_KEY,
    TUNNEL_PRESHARED_KEY_FILE,
    TUNNEL_CIPHER,
    TUNNEL_MARKS,
    TUNNEL_Q_BLOCK,
    TUNNEL_ALTMARK_PERIOD,
    TUNNEL_PROBE_RATE,
    TUNNEL_HIDDEN_DELAY,
    TUNNEL_GREASE,
    TUNNEL_OBSERVE,
    TUNNEL_REKEY_AFTER,
    TUNNEL_DEAD_AFTER,
    TUNNEL_MTU,
    TUNNEL_MAX_RATE,
    TUNNEL_DSCP,
    TUNNEL_PATHS,
    TUNNEL_STEER,
    TUNNEL_TRACE,
    TUNNEL_BIND,

    SERVICE_TUNNEL,
    SERVICE_SITE,
    SERVICE_FROM,
    SERVICE_PROTOCOL,
    SERVICE_LISTEN,
    SERVICE_TARGET,
    SERVICE_INTERCEPT,
    SERVICE_ALLOW,
    SERVICE_PORTS,
    SERVICE_KEEP_SOURCE,
    SERVICE_ON_STOP,
    SERVICE_PRIORITY,
    SERVICE_MAX_RATE,
    SERVICE_MAX_CONNECTIONS,
    SERVICE_IDLE_TIMEOUT,
    SERVICE_PROXY_PROTOCOL,
    SERVICE_SOCKET_MODE,

    MESH_SITE,

    SITE_ADDRESS,
    SITE_PUBLIC_KEY,

    LINK_ADDRESSES,

    KEYS_COUNT,
};

/* The value of a service's `listen` or `target`. */
struct service_socket {
    struct endpoint first;
    uint16_t further_ports;
};

struct name_list {
    char (*items)[NAME_SIZE];
    size_t count;
};

/* A section, as it is being read or printed. [mesh] and [site] fill in `tunnel`, since each gives
 * a part of the mesh's tunnels. */
struct section {
    enum section_kind kind;
    const char *file; /* the draft's; NULL for [global] */
    unsigned line;
    unsigned key_lines[KEYS_COUNT];    /* 0 where the key is not given */
    const char *key_files[KEYS_COUNT]; /* of a key that the mesh took from another section */
    char site_name[NAME_SIZE];         /* the `site` of [mesh] or of a service */
    struct name_list from;
    char tunnel_name[NAME_SIZE];          /* what a service names as its tunnel */
    struct service_socket listen, target; /* until one becomes the service's address */
    union {
        struct config_global global;
        struct config_tunnel tunnel;
        struct config_service service;
        struct config_link link;
    };
};

enum value_kind {
    VALUE_ENDPOINT,
    VALUE_PEERS,
    VALUE_HOSTS, /* a peer_list without ports */
    VALUE_UPLINKS,
    VALUE_PREFIXES,
    VALUE_PORTS,
    VALUE_SOCKET, /* an endpoint that may end in a range of ports, or unix:PATH */
    VALUE_PATH,
    VALUE_OUTPUT, /* a path, or "-" */
    VALUE_NAME,
    VALUE_NAMES,
    VALUE_PUBLIC_KEY,
    /* The rest are stored as unsigned integers of the field's size. */
    VALUE_SWITCH,
    VALUE_CHOICE,
    VALUE_COUNT,
    VALUE_DURATION,
    VALUE_SIZE,
    VALUE_RATE,
    VALUE_DSCP,
    VALUE_MARKS,
    VALUE_Q_BLOCK,
    VALUE_PERIOD,
    VALUE_MODE,
};

/* Set beside MARKS_ALL by `marks = all`, until the section is finished. */
enum { MARKS_NOT_NAMED = MARK_SERVER };

struct key {
    const char *name;
    enum section_kind section;
    enum value_kind kind;
    size_t offset, size; /* of its field in struct section */
    uint64_t min, max;
    const char *unset;                     /* the word for a zeroed field, if that is allowed */
    const char *(*choice)(unsigned value); /* names the values from 0 to `max` */
};

extern const struct key keys[KEYS_COUNT];
extern const char *const section_kind_names[SECTION_KIND_COUNT];

static inline bool key_belongs_in(const struct key *key, enum section_kind kind)
{
    return key->section == kind || (kind == SECTION_MESH && key->section == SECTION_TUNNEL);
}

/* In any letter case. NULL if this kind of section has no such key. */
const struct key *keys_find(enum section_kind kind, const char *name);

/* With every default that does not depend on another key. */
struct section section_default(enum section_kind kind);

/* Empty for [global] and [mesh]. */
const char *section_name(const struct section *section);

enum { SECTION_TITLE_SIZE = NAME_SIZE + 16 };

struct section_title {
    char text[SECTION_TITLE_SIZE];
};

/* Such as "[tunnel ams-fra]". */
struct section_title section_title(const struct section *section);

#endif
