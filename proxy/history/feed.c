#include "proxy/history/feed.h"

#include <stdio.h>
#include <stdlib.h>

#include <sodium.h>

#include "proxy/history/availability.h"
#include "proxy/transport/path_commands.h"

enum { HOPS_TEXT_SIZE = HOPS_MAX * (ADDRESS_TEXT_SIZE + 1) };

struct history_feed {
    struct tunnel *tunnel;
    entry_sink *sink;
    void *context;
    struct history_tunnel identity;
    struct availability availability;
    struct ledger ledger;
    nanos to_wall; /* what to add to a steady time */
    struct hops hops[2];
};

static void encode_key(char text[HISTORY_KEY_SIZE], const uint8_t key[KEY_SIZE])
{
    sodium_bin2base64(text, HISTORY_KEY_SIZE, key, KEY_SIZE, sodium_base64_VARIANT_ORIGINAL);
}

static void set_keys(struct history_tunnel *identity, const uint8_t own[KEY_SIZE],
                     const uint8_t peer[KEY_SIZE])
{
    encode_key(identity->client_key, identity->server ? peer : own);
    encode_key(identity->server_key, identity->server ? own : peer);
}

/* While a key is being replaced, only the handshake says which one both ends use. */
static void give_minute(void *context, const struct minute *part)
{
    struct history_feed *feed = context;
    struct tunnel_status status;
    tunnel_get_status(feed->tunnel, &status);
    if (status.state != TUNNEL_DOWN)
        set_keys(&feed->identity, status.public_key, status.peer_public_key);
    feed->identity.unavailable = feed->ledger.outage.open;
    feed->sink(feed->context, entry_of_minute(&feed->identity, part));
}

static void on_event(void *context, const struct path_event *event)
{
    struct history_feed *feed = context;
    availability_on_event(&feed->availability, event);
    /* While no path works, the traffic may try one after another. */
    if (event->type != PATH_EVENT_MOVED || feed->ledger.outage.open)
        return;
    struct route_change move = {
        event->time + feed->to_wall, DIRECTION_BOTH, event->moved.from, event->slot, "", ""};
    feed->sink(feed->context, entry_of_route(&feed->identity, &move));
}

static struct ledger_reading take_reading(struct history_feed *feed)
{
    struct tunnel_status status;
    tunnel_get_status(feed->tunnel, &status);
    return availability_read(&feed->availability, &status);
}

struct history_feed *history_feed_create(struct tunnel *tunnel, struct instant now,
                                         entry_sink *sink, void *context)
{
    const struct tunnel_settings *settings = tunnel_get_settings(tunnel);
    uint8_t public_key[KEY_SIZE];
    if (crypto_scalarmult_base(public_key, settings->private_key) != 0)
        return NULL;
    struct history_feed *feed = calloc(1, sizeof *feed);
    if (!feed)
        return NULL;
    *feed = (struct history_feed){.tunnel = tunnel,
                                  .sink = sink,
                                  .context = context,
                                  .identity.server = settings->server,
                                  .to_wall = now.wall - now.steady};
    memcpy(feed->identity.name, settings->name, NAME_SIZE);
    set_keys(&feed->identity, public_key, settings->peer_public_key);
    availability_init(&feed->availability, tunnel);
    struct ledger_reading first = take_reading(feed);
    ledger_init(&feed->ledger, now, &first, give_minute, feed);
    tunnel_follow(tunnel, on_event, feed);
    return feed;
}

void history_feed_destroy(struct history_feed *feed, struct instant now)
{
    if (!feed)
        return;
    history_feed_tick(feed, now, NULL);
    ledger_finish(&feed->ledger);
    tunnel_follow(feed->tunnel, NULL, NULL);
    free(feed);
}

/* A router that is silent in one trace, or a trace that is cut short, shows no change. */
static bool routes_differ(const struct hops *a, const struct hops *b)
{
    for (size_t i = 0; i < MIN(a->count, b->count); i++) {
        if (a->routers[i].size && b->routers[i].size && !hop_equal(&a->routers[i], &b->routers[i]))
            return true;
    }
    return a->reached && b->reached && a->count != b->count;
}

static const char *format_hops(const struct hops *hops, char text[HOPS_TEXT_SIZE])
{
    text[0] = '\0';
    for (size_t i = 0; i < hops->count; i++) {
        char address[ADDRESS_TEXT_SIZE];
        size_t used = strlen(text);
        snprintf(text + used, HOPS_TEXT_SIZE - used, "%s%s", i ? " " : "",
                 hop_format(&hops->routers[i], address));
    }
    return text;
}

static void follow_route(struct history_feed *feed, enum direction way, const struct hops *hops,
                         nanos wall)
{
    struct hops *known = &feed->hops[way];
    if (routes_differ(known, hops)) {
        char before[HOPS_TEXT_SIZE];
        char after[HOPS_TEXT_SIZE];
        unsigned slot = feed->availability.slot;
        struct route_change change = {
            wall, way, slot, slot, format_hops(known, before), format_hops(hops, after)};
        feed->sink(feed->context, entry_of_route(&feed->identity, &change));
        *known = *hops;
        return;
    }
    for (size_t i = 0; i < hops->count; i++) {
        if (hops->routers[i].size || i >= known->count)
            known->routers[i] = hops->routers[i];
    }
    known->count = hops->reached ? hops->count : MAX(known->count, hops->count);
    known->reached |= hops->reached;
}

void history_feed_tick(struct history_feed *feed, struct instant now, const struct hops hops[2])
{
    struct ledger_reading reading = take_reading(feed);
    feed->to_wall = now.wall - now.steady;
    ledger_tick(&feed->ledger, now, &reading);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C && hops; way++)
        follow_route(feed, way, &hops[way], now.wall);
}

const struct history_tunnel *history_feed_tunnel(const struct history_feed *feed)
{
    return &feed->identity;
}

void history_feed_recall(struct history_feed *feed, const struct history_tunnel *stored, nanos now)
{
    if (stored->unavailable && stored->server == feed->identity.server &&
        strcmp(stored->name, feed->identity.name) == 0)
        availability_resume_outage(&feed->availability, now);
}
