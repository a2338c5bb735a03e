#include "proxy/faults/fault_text.h"

#include "common/sentence.h"
#include "common/units.h"

enum { TUNNELS_NAMED_MAX = 4 };

static void say_tunnels(struct sentence *sentence, const struct fault *fault)
{
    size_t count = fault->tunnel_count;
    size_t named = count > TUNNELS_NAMED_MAX ? TUNNELS_NAMED_MAX - 1 : count;
    for (size_t i = 0; i < named; i++)
        sentence_add(sentence, "%s%s",
                     i == 0           ? ""
                     : i + 1 == count ? " and "
                                      : ", ",
                     fault->tunnels[i]);
    if (named < count)
        sentence_add(sentence, " and %zu more", count - named);
}

static void say_paths(struct sentence *sentence, const struct fault *fault)
{
    if (fault->path_count <= 1)
        return;
    if (fault->affected_paths >= fault->path_count)
        sentence_add(sentence, " (all %u paths)", fault->path_count);
    else
        sentence_add(sentence, " (%u of %u paths)", fault->affected_paths, fault->path_count);
}

static void say_what(struct sentence *sentence, const struct fault *fault)
{
    static const char *const ways[FAULT_DIRECTION_COUNT] = {" outbound", " inbound", ""};
    const char *way = ways[fault->direction];
    char figure[UNITS_TEXT_SIZE];
    if (fault->kind == INCIDENT_LOSS)
        sentence_add(sentence, "%s%s loss", units_format_ratio(fault_loss(fault), figure), way);
    else if (fault->kind == INCIDENT_DELAY)
        sentence_add(sentence, "%s more%s delay",
                     units_format_time(nanos_to_seconds(fault->added_delay), figure), way);
    else
        sentence_add(sentence, "An%s outage", way);
    if (fault->tunnel_count)
        sentence_add(sentence, " on tunnel%s ", fault->tunnel_count > 1 ? "s" : "");
    say_tunnels(sentence, fault);
    say_paths(sentence, fault);
    sentence_add(sentence, " %s %s", fault->end ? "at" : "since",
                 units_format_date(fault->start, figure));
    if (fault->end)
        sentence_add(sentence, ", for %s%s", fault->interrupted ? "at least " : "",
                     units_format_elapsed(fault->end - fault->start, figure));
    sentence_add(sentence, ".");
    if (fault->episodes > 1)
        sentence_add(sentence, " It %s: %u times%s.", fault->end ? "flapped" : "flaps",
                     fault->episodes, fault->end ? "" : " so far");
}

static void say_hop(struct sentence *sentence, const struct hop *hop,
                    const struct link_names *names)
{
    char text[ADDRESS_TEXT_SIZE];
    const char *name = link_names_of_hop(names, hop);
    sentence_add(sentence, "%s", hop_format(hop, text));
    if (name)
        sentence_add(sentence, " (%s)", name);
}

/* Links that follow each other are written as one chain. */
static void say_links(struct sentence *sentence, const struct place *place,
                      const struct link_names *names)
{
    for (size_t i = 0; i < place->link_count; i++) {
        const struct link *link = &place->links[i];
        bool turns = i == place->link_count - place->inbound_count;
        if (i == 0 || turns || !hop_equal(&link->from, &link[-1].to)) {
            sentence_add(sentence, "%s", i == 0 ? "" : turns ? ", and inbound " : ", or ");
            say_hop(sentence, &link->from, names);
        }
        sentence_add(sentence, " → ");
        say_hop(sentence, &link->to, names);
    }
}

static bool has_silent_router(const struct place *place)
{
    for (size_t i = 0; i < place->link_count; i++) {
        if (!place->links[i].from.size || !place->links[i].to.size)
            return true;
    }
    return false;
}

static void say_stretch(struct sentence *sentence, const struct fault *fault,
                        const struct link_names *names)
{
    const struct place *place = &fault->place;
    bool forwarded = place->detail == DETAIL_FORWARDED;
    if (forwarded && place->link_count == 1) {
        sentence_add(sentence, " It is at or behind ");
        say_hop(sentence, &place->links[0].from, names);
        sentence_add(sentence, ", which forwards the port and hides the routers behind it.");
        return;
    }
    if (place->detail == DETAIL_BEYOND && place->link_count == 1 && place->links[0].from.size) {
        sentence_add(sentence, " It is in the network, beyond ");
        say_hop(sentence, &place->links[0].from, names);
        sentence_add(sentence, ", the last router that answers.");
        return;
    }
    sentence_add(sentence, " It is in the network, ");
    if (place->finding == FINDING_HIDDEN_MEMBER)
        sentence_add(sentence,
                     "in one of several parallel links that traces cannot tell apart, on ");
    else if (place->inbound_count)
        sentence_add(sentence, "outbound on ");
    else if (place->link_count > 1)
        sentence_add(sentence, "on one of %zu links: ", place->link_count);
    else
        sentence_add(sentence, "on the link ");
    say_links(sentence, place, names);
    sentence_add(sentence, ".");
    if (forwarded)
        sentence_add(sentence,
                     " The last address forwards the port, and hides the routers behind it.");
    else if (place->detail == DETAIL_BEYOND)
        sentence_add(sentence,
                     " A * stands for silent routers, or for all beyond the last that answers.");
    else if (has_silent_router(place))
        sentence_add(sentence, " A * stands for routers that do not answer.");
    if (place->detail == DETAIL_MPLS)
        sentence_add(sentence, " MPLS carries these links, and a break in any silences them all.");
    if (place->detail == DETAIL_EITHER_WAY)
        sentence_add(sentence, " It may block either direction there.");
}

static void say_routers(struct sentence *sentence, const struct place *place,
                        const struct link_names *names)
{
    sentence_add(sentence,
                 " It is in the network, but the routes are unstable: packets of one path take "
                 "different routers, so no link can be named.");
    for (size_t i = 0; i < place->router_count; i++) {
        const struct seen_router *router = &place->routers[i];
        if (i == 0 || router->ttl != router[-1].ttl)
            sentence_add(sentence, i ? "; hop %u: " : " Seen at hop %u: ", router->ttl);
        else
            sentence_add(sentence, ", ");
        say_hop(sentence, &router->address, names);
    }
    sentence_add(sentence, "%s", place->router_count ? "." : "");
}

static void say_unplaced(struct sentence *sentence, const struct fault *fault)
{
    static const char *const causes[CAUSE_COUNT] = {
        [CAUSE_UNKNOWN] = "The cause is unknown",
        [CAUSE_OWN_LOAD] = "The tunnels' own traffic fills a link or meets a policer",
        [CAUSE_PACKET_SIZE] = "Only large packets are lost",
        [CAUSE_HOST] = "One of the two hosts is the cause, not the network",
        [CAUSE_PATH] = "It is in the network"};
    sentence_add(sentence, " %s.", causes[fault->cause]);
    if (fault->place.detail == DETAIL_TRACING)
        sentence_add(sentence, fault->end ? " It ended before traces could place it."
                                          : " It is not placed yet: the routes are being traced.");
    else if (fault->place.detail == DETAIL_NO_HOPS)
        sentence_add(sentence, " Traces show too few routers to name a link.");
    else if (fault->place.detail == DETAIL_TRACE_OFF)
        sentence_add(sentence, " No link can be named, since 'trace' is off at the sending end.");
    else if (fault->place.detail == DETAIL_FAR_END && fault->cause == CAUSE_PATH)
        sentence_add(sentence, " Traces got as far as the peer's last router.");
    else if (fault->place.detail == DETAIL_FAR_END)
        sentence_add(sentence,
                     " Traces get as far as the peer's last router, so the peer or its own link "
                     "may be down.");
    else if (fault->place.detail == DETAIL_NO_DIRECTION)
        sentence_add(sentence, " Its direction is unknown, so no link can be named.");
}

static void say_where(struct sentence *sentence, const struct fault *fault,
                      const struct link_names *names)
{
    const struct place *place = &fault->place;
    if (place->finding == FINDING_UNSTABLE_ROUTES) {
        say_routers(sentence, place, names);
    } else if (place->link_count == 0) {
        say_unplaced(sentence, fault);
    } else if (place->finding == FINDING_LOOP) {
        sentence_add(sentence, " The network sends the packets round a loop: ");
        say_links(sentence, place, names);
        sentence_add(sentence, ".");
    } else if (place->finding == FINDING_REJECTED) {
        sentence_add(sentence, " The router ");
        say_hop(sentence, &place->links[0].to, names);
        sentence_add(sentence, " rejects the packets: %s.",
                     place->detail == DETAIL_PROHIBITED
                         ? "a filter prohibits them"
                         : "it says that the destination is unreachable");
    } else {
        say_stretch(sentence, fault, names);
    }
    if (fault->cause == CAUSE_PACKET_SIZE && place->finding != FINDING_UNPLACED)
        sentence_add(sentence, " Only large packets are lost.");
}

static void say_traffic(struct sentence *sentence, const struct fault *fault)
{
    char elapsed[UNITS_TEXT_SIZE];
    if (!fault->hit_traffic)
        sentence_add(sentence, " It %s only spare paths.", fault->end ? "hit" : "hits");
    else if (fault->on_traffic)
        sentence_add(sentence, fault->end ? " It hit the traffic." : " It hits the traffic.");
    else if (fault->left_after > 0)
        sentence_add(sentence, " Traffic moved away after %s.",
                     units_format_elapsed(fault->left_after, elapsed));
    else
        sentence_add(sentence, " It hit the traffic.");
}

const char *fault_text(const struct fault *fault, const struct link_names *names,
                       char text[FAULT_TEXT_SIZE])
{
    struct sentence sentence = sentence_begin(text, FAULT_TEXT_SIZE);
    say_what(&sentence, fault);
    say_where(&sentence, fault, names);
    say_traffic(&sentence, fault);
    if (fault->interrupted)
        sentence_add(&sentence, " The proxy stopped while it lasted, so its true end is unknown.");
    return text;
}

const char *fault_links_text(const struct place *place, const struct link_names *names,
                             char text[FAULT_TEXT_SIZE])
{
    struct sentence sentence = sentence_begin(text, FAULT_TEXT_SIZE);
    say_links(&sentence, place, names);
    return text;
}

const char *fault_tunnels_text(const struct fault *fault, char text[FAULT_TEXT_SIZE])
{
    struct sentence sentence = sentence_begin(text, FAULT_TEXT_SIZE);
    say_tunnels(&sentence, fault);
    return text;
}
