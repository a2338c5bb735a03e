#include "proxy/config/keys.h"

#include "common/calendar.h"
#include "common/delay_bit.h"

#include <strings.h>

#include "proxy/transport/streams/pool.h"

#define HISTORY_KEEP_DEFAULT (400 * DAY)
#define HISTORY_KEEP_MAX (10000 * DAY)
#define TIMER_MIN (100 * MILLISECOND)
#define MEMORY_LIMIT_MAX MIN(SIZE_MAX / 4, UINT64_C(1) << 40)
#define RATE_MIN UINT64_C(32000)
#define RATE_MAX UINT64_C(1000000000000)

enum { PROBE_RATE_MAX = 10000, DSCP_MAX = 63, CONNECTIONS_MAX = 1000000 };

static const char *level_choice(unsigned value)
{
    return log_level_name((enum log_level)value);
}

static const char *format_choice(unsigned value)
{
    return log_format_name((enum log_format)value);
}

static const char *records_choice(unsigned value)
{
    static const char *const names[] = {
        [RECORDS_ALL] = "all", [RECORDS_BLOCKS] = "blocks", [RECORDS_EVENTS] = "events"};
    return names[value];
}

static const char *cipher_choice(unsigned value)
{
    return cipher_name((enum cipher_kind)value);
}

static const char *protocol_choice(unsigned value)
{
    return config_protocol_name((enum service_protocol)value);
}

static const char *on_stop_choice(unsigned value)
{
    return value == ON_STOP_BLOCK ? "block" : "bypass";
}

static const char *priority_choice(unsigned value)
{
    return priority_name((enum priority)value);
}

#define FIELD(member)                                                                              \
    .offset = offsetof(struct section, member), .size = sizeof(((struct section *)0)->member)
#define GLOBAL(name, kind, member) name, SECTION_GLOBAL, kind, FIELD(global.member)
#define TUNNEL(name, kind, member) name, SECTION_TUNNEL, kind, FIELD(tunnel.member)
#define SETTING(name, kind, member) TUNNEL(name, kind, settings.member)
#define SERVICE(name, kind, member) name, SECTION_SERVICE, kind, FIELD(service.member)

const struct key keys[KEYS_COUNT] = {
    [GLOBAL_METRICS] = {GLOBAL("metrics", VALUE_ENDPOINT, metrics), .unset = "off"},
    [GLOBAL_WEB] = {GLOBAL("web", VALUE_ENDPOINT, web), .unset = "off"},
    [GLOBAL_WEB_HOSTS] = {GLOBAL("web_hosts", VALUE_HOSTS, web_hosts), .unset = "none"},
    [GLOBAL_RECORDS] = {GLOBAL("records", VALUE_OUTPUT, records), .unset = "off"},
    [GLOBAL_RECORDS_LEVEL] = {GLOBAL("records_level", VALUE_CHOICE, records_level),
                              .max = RECORDS_EVENTS, .choice = records_choice},
    [GLOBAL_HISTORY] = {GLOBAL("history", VALUE_PATH, history), .unset = "off"},
    [GLOBAL_HISTORY_KEEP] = {GLOBAL("history_keep", VALUE_DURATION, history_keep), .min = MINUTE,
                             .max = HISTORY_KEEP_MAX},
    [GLOBAL_CONTROL] = {GLOBAL("control", VALUE_PATH, control)},
    [GLOBAL_LOG_LEVEL] = {GLOBAL("log_level", VALUE_CHOICE, log_level), .max = LOG_DEBUG,
                          .choice = level_choice},
    [GLOBAL_LOG_FORMAT] = {GLOBAL("log_format", VALUE_CHOICE, log_format), .max = LOG_FORMAT_JSON,
                           .choice = format_choice},
    [GLOBAL_MEMORY_LIMIT] = {GLOBAL("memory_limit", VALUE_SIZE, memory_limit),
                             .min = POOL_LIMIT_MIN, .max = MEMORY_LIMIT_MAX},
    [GLOBAL_BUSY_POLL] = {GLOBAL("busy_poll", VALUE_SWITCH, busy_poll)},
    [GLOBAL_INCLUDE] = {GLOBAL("include", VALUE_PATH, include), .unset = "none"},
    [GLOBAL_DRAIN_TIMEOUT] = {GLOBAL("drain_timeout", VALUE_DURATION, drain_timeout), .max = DAY,
                              .unset = "0"},

    [TUNNEL_CONNECT] = {TUNNEL("connect", VALUE_PEERS, connect)},
    [TUNNEL_LISTEN] = {TUNNEL("listen", VALUE_ENDPOINT, address)},
    [TUNNEL_PRIVATE_KEY_FILE] = {TUNNEL("private_key_file", VALUE_PATH, private_key_file)},
    [TUNNEL_PEER_PUBLIC_KEY] = {TUNNEL("peer_public_key", VALUE_PUBLIC_KEY, settings)},
    [TUNNEL_PRESHARED_KEY_FILE] = {TUNNEL("preshared_key_file", VALUE_PATH, preshared_key_file),
                                   .unset = "none"},
    [TUNNEL_CIPHER] = {SETTING("cipher", VALUE_CHOICE, cipher), .max = CIPHER_AES256GCM,
                       .choice = cipher_choice},
    [TUNNEL_MARKS] = {SETTING("marks", VALUE_MARKS, marks), .unset = "none"},
    [TUNNEL_Q_BLOCK] = {SETTING("q_block", VALUE_Q_BLOCK, q_log2)},
    [TUNNEL_ALTMARK_PERIOD] = {SETTING("altmark_period", VALUE_PERIOD, period_index)},
    [TUNNEL_PROBE_RATE] = {SETTING("probe_rate", VALUE_COUNT, probe_rate), .max = PROBE_RATE_MAX,
                           .unset = "0"},
    [TUNNEL_HIDDEN_DELAY] = {SETTING("hidden_delay", VALUE_DURATION, hidden_delay),
                             .max = DELAY_HIDDEN_MAX, .unset = "0"},
    [TUNNEL_GREASE] = {SETTING("grease", VALUE_SWITCH, grease)},
    [TUNNEL_OBSERVE] = {TUNNEL("observe", VALUE_SWITCH, observe)},
    [TUNNEL_REKEY_AFTER] = {SETTING("rekey_after", VALUE_DURATION, rekey_after), .min = TIMER_MIN,
                            .max = DAY},
    [TUNNEL_DEAD_AFTER] = {SETTING("dead_after", VALUE_DURATION, dead_after), .min = TIMER_MIN,
                           .max = 30 * DAY},
    [TUNNEL_MTU] = {SETTING("mtu", VALUE_COUNT, mtu), .min = MTU_MIN, .max = MTU_MAX,
                    .unset = "auto"},
    [TUNNEL_MAX_RATE] = {SETTING("max_rate", VALUE_RATE, max_rate), .min = RATE_MIN,
                         .max = RATE_MAX, .unset = "none"},
    [TUNNEL_DSCP] = {SETTING("dscp", VALUE_DSCP, dscp), .max = DSCP_MAX},
    [TUNNEL_PATHS] = {SETTING("paths", VALUE_COUNT, paths), .min = 1, .max = PATHS_MAX,
                      .unset = "auto"},
    [TUNNEL_STEER] = {SETTING("steer", VALUE_SWITCH, steer)},
    [TUNNEL_TRACE] = {SETTING("trace", VALUE_SWITCH, trace)},
    [TUNNEL_BIND] = {TUNNEL("bind", VALUE_UPLINKS, bind), .unset = "any"},

    [SERVICE_TUNNEL] = {"tunnel", SECTION_SERVICE, VALUE_NAME, FIELD(tunnel_name)},
    [SERVICE_SITE] = {"site", SECTION_SERVICE, VALUE_NAME, FIELD(site_name)},
    [SERVICE_FROM] = {"from", SECTION_SERVICE, VALUE_NAMES, FIELD(from)},
    [SERVICE_PROTOCOL] = {SERVICE("protocol", VALUE_CHOICE, protocol), .max = SERVICE_UDP,
                          .choice = protocol_choice},
    [SERVICE_LISTEN] = {"listen", SECTION_SERVICE, VALUE_SOCKET, FIELD(listen)},
    [SERVICE_TARGET] = {"target", SECTION_SERVICE, VALUE_SOCKET, FIELD(target)},
    [SERVICE_INTERCEPT] = {SERVICE("intercept", VALUE_PREFIXES, intercept)},
    [SERVICE_ALLOW] = {SERVICE("allow", VALUE_PREFIXES, allow)},
    [SERVICE_PORTS] = {SERVICE("ports", VALUE_PORTS, ports)},
    [SERVICE_KEEP_SOURCE] = {SERVICE("keep_source", VALUE_PREFIXES, keep_source), .unset = "none"},
    [SERVICE_ON_STOP] = {SERVICE("on_stop", VALUE_CHOICE, on_stop), .max = ON_STOP_BLOCK,
                         .choice = on_stop_choice},
    [SERVICE_PRIORITY] = {SERVICE("priority", VALUE_CHOICE, priority), .max = PRIORITY_COUNT - 1,
                          .choice = priority_choice},
    [SERVICE_MAX_RATE] = {SERVICE("max_rate", VALUE_RATE, max_rate), .min = RATE_MIN,
                          .max = RATE_MAX, .unset = "none"},
    [SERVICE_MAX_CONNECTIONS] = {SERVICE("max_connections", VALUE_COUNT, max_connections), .min = 1,
                                 .max = CONNECTIONS_MAX},
    [SERVICE_IDLE_TIMEOUT] = {SERVICE("idle_timeout", VALUE_DURATION, idle_timeout),
                              .min = TIMER_MIN, .max = 365 * DAY, .unset = "never"},
    [SERVICE_PROXY_PROTOCOL] = {SERVICE("proxy_protocol", VALUE_SWITCH, proxy_protocol)},
    [SERVICE_SOCKET_MODE] = {SERVICE("socket_mode", VALUE_MODE, socket_mode)},

    [MESH_SITE] = {"site", SECTION_MESH, VALUE_NAME, FIELD(site_name)},

    [SITE_ADDRESS] = {"address", SECTION_SITE, VALUE_PEERS, FIELD(tunnel.connect), .unset = "none"},
    [SITE_PUBLIC_KEY] = {"public_key", SECTION_SITE, VALUE_PUBLIC_KEY, FIELD(tunnel.settings)},

    [LINK_ADDRESSES] = {"addresses", SECTION_LINK, VALUE_PREFIXES, FIELD(link.addresses)},
};

const char *const section_kind_names[SECTION_KIND_COUNT] = {"global", "tunnel", "service",
                                                            "mesh",   "site",   "link"};

const struct key *keys_find(enum section_kind kind, const char *name)
{
    for (const struct key *key = keys; key < keys + KEYS_COUNT; key++) {
        if (key_belongs_in(key, kind) && strcasecmp(key->name, name) == 0)
            return key;
    }
    return NULL;
}

struct section section_default(enum section_kind kind)
{
    struct section section = {.kind = kind};
    if (kind == SECTION_GLOBAL)
        section.global = (struct config_global){.history_keep = HISTORY_KEEP_DEFAULT,
                                                .log_level = LOG_INFO,
                                                .memory_limit = POOL_LIMIT_DEFAULT,
                                                .busy_poll = true};
    else if (kind == SECTION_TUNNEL)
        section.tunnel = (struct config_tunnel){.settings = tunnel_settings_default()};
    else if (kind == SECTION_SERVICE)
        section.service = (struct config_service){.max_connections = CONFIG_MAX_CONNECTIONS_DEFAULT,
                                                  .socket_mode = CONFIG_SOCKET_MODE_DEFAULT};
    if (kind == SECTION_TUNNEL)
        section.tunnel.settings.trace = true;
    return section;
}

const char *section_name(const struct section *section)
{
    if (section->kind == SECTION_GLOBAL)
        return "";
    if (section->kind == SECTION_LINK)
        return section->link.name;
    return section->kind == SECTION_SERVICE ? section->service.name : section->tunnel.settings.name;
}

struct section_title section_title(const struct section *section)
{
    struct section_title title;
    const char *name = section_name(section);
    snprintf(title.text, sizeof title.text, "[%s%s%s]", section_kind_names[section->kind],
             *name ? " " : "", name);
    return title;
}
