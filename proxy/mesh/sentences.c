#include "proxy/mesh/sentences.h"

#include <stdio.h>
#include <time.h>

#include "common/sentence.h"
#include "common/units.h"

enum { SITES_NAMED_MAX = 6, GROUPS_MAX = 4, NEAR_ENDS_NAMED_MAX = 3 };

#define HALF_A_DAY (43200 * SECOND)

struct site_set {
    uint64_t words[MESH_VIEW_SITES_MAX / 64];
};

static void set_add(struct site_set *set, size_t site)
{
    set->words[site / 64] |= UINT64_C(1) << site % 64;
}

static bool set_has(const struct site_set *set, size_t site)
{
    return set->words[site / 64] >> site % 64 & 1;
}

static bool set_equal(const struct site_set *a, const struct site_set *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

static size_t set_count(const struct site_set *set)
{
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(set->words); i++)
        count += (size_t)__builtin_popcountll(set->words[i]);
    return count;
}

static void say_sites(struct sentence *out, const struct mesh_view *view,
                      const struct site_set *set)
{
    size_t count = set_count(set);
    size_t named = count > SITES_NAMED_MAX ? SITES_NAMED_MAX - 2 : count;
    for (size_t site = 0, said = 0; said < named; site++) {
        if (!set_has(set, site))
            continue;
        said++;
        sentence_add(out, "%s%s",
                     said == 1       ? ""
                     : said == count ? " and "
                                     : ", ",
                     view->sites[site].name);
    }
    if (named < count)
        sentence_add(out, " and %zu other sites", count - named);
}

/* Senders that have the same receivers. */
struct group {
    struct site_set from, to;
    bool and_back, said;
};

/* Returns how many, or 0 if they are too many to say. */
static size_t group_pairs(const struct mesh_fault *fault, struct group groups[GROUPS_MAX])
{
    size_t count = 0;
    for (size_t i = 0; i < fault->pair_count;) {
        size_t from = fault->pairs[i].from;
        struct site_set to = {0};
        for (; i < fault->pair_count && fault->pairs[i].from == from; i++)
            set_add(&to, fault->pairs[i].to);
        size_t at = 0;
        while (at < count && !set_equal(&groups[at].to, &to))
            at++;
        if (at == GROUPS_MAX)
            return 0;
        if (at == count)
            groups[count++] = (struct group){.to = to};
        set_add(&groups[at].from, from);
    }
    for (size_t i = 0; i < count; i++) {
        for (size_t j = 0; j < i; j++) {
            if (set_equal(&groups[i].from, &groups[j].to) &&
                set_equal(&groups[i].to, &groups[j].from))
                groups[j].and_back = groups[i].said = true;
        }
    }
    return count;
}

static void say_pairs(struct sentence *out, const struct mesh_view *view,
                      const struct mesh_fault *fault)
{
    struct group groups[GROUPS_MAX];
    size_t count = group_pairs(fault, groups);
    for (size_t i = 0; i < count; i++) {
        if (groups[i].said)
            continue;
        sentence_add(out, i ? ", and from " : " from ");
        say_sites(out, view, &groups[i].from);
        sentence_add(out, " to ");
        say_sites(out, view, &groups[i].to);
        sentence_add(out, "%s", groups[i].and_back ? " and back" : "");
    }
    if (count)
        return;
    struct group all = {0};
    for (size_t i = 0; i < fault->pair_count; i++) {
        set_add(&all.from, fault->pairs[i].from);
        set_add(&all.to, fault->pairs[i].to);
    }
    sentence_add(out, " on %zu of the pairs from ", fault->pair_count);
    say_sites(out, view, &all.from);
    sentence_add(out, " to ");
    say_sites(out, view, &all.to);
}

static void say_since(struct sentence *out, const struct mesh_view *view, nanos since)
{
    time_t seconds = (time_t)(since / SECOND);
    struct tm parts;
    char text[UNITS_TEXT_SIZE];
    if (since > 0 && gmtime_r(&seconds, &parts) &&
        (view->time - since < HALF_A_DAY ? strftime(text, sizeof text, "%H:%M", &parts)
                                         : strftime(text, sizeof text, "%Y-%m-%d %H:%M", &parts)))
        sentence_add(out, " since %s UTC", text);
}

static bool have_same_end(const struct link *a, const struct link *b)
{
    return a->to.size && hop_equal(&a->to, &b->to);
}

/* A router may answer each site from another address, so the links into one hop are said as one.
 * Returns how many it said. */
static size_t say_link(struct sentence *out, const struct link *links, size_t count,
                       const struct link_names *names)
{
    char text[ADDRESS_TEXT_SIZE];
    const char *name = link_names_of_link(names, links);
    size_t said = 0;
    sentence_add(out, "%s%s", name ? name : "", name ? " (" : "");
    for (; said < count && (!said || have_same_end(links, &links[said])); said++) {
        if (said < NEAR_ENDS_NAMED_MAX)
            sentence_add(out, "%s%s", said ? "|" : "", hop_format(&links[said].from, text));
    }
    sentence_add(out, "%s → %s%s", said > NEAR_ENDS_NAMED_MAX ? "|..." : "",
                 hop_format(&links->to, text), name ? ")" : "");
    return said;
}

static void say_links(struct sentence *out, const struct link *links, size_t count,
                      const char *joint, const struct link_names *names)
{
    for (size_t i = 0; i < count;) {
        sentence_add(out, "%s", i ? joint : "");
        i += say_link(out, &links[i], count - i, names);
    }
}

static void say_place(struct sentence *out, const struct place *place,
                      const struct link_names *names)
{
    char text[ADDRESS_TEXT_SIZE];
    size_t first_side = place->link_count - place->inbound_count;
    if (place->finding == FINDING_REJECTED) {
        sentence_add(out, ", as the router %s rejects the packets",
                     hop_format(&place->links[0].to, text));
        return;
    }
    if (place->finding == FINDING_LOOP) {
        sentence_add(out, ", in a routing loop over ");
        say_links(out, place->links, place->link_count, " and ", names);
        return;
    }
    sentence_add(out, place->finding == FINDING_HIDDEN_MEMBER ? ", in one of the parallel links of "
                                                              : ", on ");
    say_links(out, place->links, first_side, " or ", names);
    if (place->inbound_count) {
        sentence_add(out, ", and the other way on ");
        say_links(out, place->links + first_side, place->inbound_count, " or ", names);
    }
    if (place->detail == DETAIL_FORWARDED)
        sentence_add(out, ", or behind the address that forwards the port");
}

static const char *why_unplaced(const struct fault *fault)
{
    if (fault->cause == CAUSE_OWN_LOAD)
        return ", because the tunnels' own traffic fills a link";
    if (fault->cause == CAUSE_HOST)
        return ", caused by a host and not by the network";
    if (fault->place.finding == FINDING_UNSTABLE_ROUTES)
        return ", on routes too unstable to name a link";
    if (fault->place.detail == DETAIL_TRACING)
        return "; the routes are being traced";
    if (fault->place.detail == DETAIL_NO_HOPS)
        return "; no trace shows the routers";
    if (fault->place.detail == DETAIL_FAR_END)
        return "; traces get as far as the last router";
    return fault->start ? "; no link can be named"
                        : "; no tunnel has come up, and 'marktun status' says why";
}

static void say_site(struct sentence *out, const struct mesh_view *view,
                     const struct mesh_fault *fault)
{
    const struct mesh_site *site = &view->sites[fault->site];
    if (fault->site == view->own) {
        sentence_add(out, "%s has reached no other site",
                     view->is_mesh ? site->name : "This proxy");
        say_since(out, view, fault->fault->start);
        sentence_add(out, ": its own network may be down, or no other proxy runs.");
    } else if (site->state == SITE_STOPPED) {
        sentence_add(out, "%s has been stopped", site->name);
        say_since(out, view, site->since);
        sentence_add(out, ": its proxy was shut down.");
    } else {
        sentence_add(out, "%s has been unreachable%s", site->name,
                     fault->pair_count > 2 ? " from every site" : "");
        say_since(out, view, site->since);
        sentence_add(out, ": its proxy, its host or its own link is down.");
    }
}

const char *sentence_of_fault(const struct mesh_view *view, const struct mesh_fault *fault,
                              const struct link_names *names, char text[MESH_TEXT_SIZE])
{
    struct sentence out = sentence_begin(text, MESH_TEXT_SIZE);
    const struct fault *figures = fault->fault;
    char figure[UNITS_TEXT_SIZE];
    if (fault->of_site) {
        say_site(&out, view, fault);
        return text;
    }
    if (figures->kind == INCIDENT_LOSS)
        sentence_add(&out, "%s loss", units_format_ratio(fault_loss(figures), figure));
    else if (figures->kind == INCIDENT_DELAY)
        sentence_add(&out, "%s more delay",
                     units_format_time(nanos_to_seconds(figures->added_delay), figure));
    else
        sentence_add(&out, "An outage");
    sentence_add(&out, "%s", figures->cause == CAUSE_PACKET_SIZE ? " of large packets" : "");
    if (figures->affected_paths < figures->path_count)
        sentence_add(&out, " on %u of %u paths", figures->affected_paths, figures->path_count);
    say_pairs(&out, view, fault);
    if (figures->episodes > 1)
        sentence_add(&out, ", %u times", figures->episodes);
    say_since(&out, view, figures->start);
    if (figures->place.link_count)
        say_place(&out, &figures->place, names);
    else
        sentence_add(&out, "%s", why_unplaced(figures));
    sentence_add(&out, ".");
    return text;
}

const char *sentence_of_gaps(const struct mesh_view *view, size_t lacked, char text[MESH_TEXT_SIZE])
{
    struct sentence out = sentence_begin(text, MESH_TEXT_SIZE);
    struct site_set sites = {0};
    for (size_t i = 0; i < view->gap_count; i++) {
        if (view->gaps[i].lacks == lacked)
            set_add(&sites, view->gaps[i].site);
    }
    if (!set_count(&sites))
        return text;
    say_sites(&out, view, &sites);
    sentence_add(&out, " %s [site %s], which other sites list.",
                 set_count(&sites) > 1 ? "lack" : "lacks", view->sites[lacked].name);
    return text;
}

const char *sentence_of_unanswered(const struct mesh_view *view, char text[MESH_TEXT_SIZE])
{
    struct sentence out = sentence_begin(text, MESH_TEXT_SIZE);
    struct site_set sites = {0};
    for (size_t i = 0; view->is_mesh && i < view->site_count; i++) {
        if (view->sites[i].state == SITE_UP && view->sites[i].listed && !view->sites[i].answered)
            set_add(&sites, i);
    }
    if (!set_count(&sites))
        return text;
    say_sites(&out, view, &sites);
    sentence_add(&out, " gave no summary, so %s figures are those of the other ends.",
                 set_count(&sites) > 1 ? "their" : "its");
    return text;
}

const char *sentence_of_health(const struct mesh_view *view, char text[MESH_TEXT_SIZE])
{
    struct sentence out = sentence_begin(text, MESH_TEXT_SIZE);
    size_t pairs = 0;
    size_t up = 0;
    for (size_t i = 0; i < view->site_count * view->site_count; i++) {
        pairs += view->pairs[i].state != PAIR_NO_TUNNEL;
        up += view->pairs[i].state == PAIR_UP;
    }
    if (!pairs)
        sentence_add(&out, "There is no other site to reach.");
    else if (!up)
        sentence_add(&out, "Nothing has been measured.");
    else if (up < pairs)
        sentence_add(&out, "No fault on the %zu of %zu pairs that are measured.", up, pairs);
    else if (!view->is_mesh)
        sentence_add(&out, "No fault: every tunnel is up.");
    else
        sentence_add(&out, "No fault: all %zu pairs are up.", pairs);
    return text;
}
