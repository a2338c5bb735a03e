/* One bad link in a random mesh. What the mesh names is compared with what each proxy that has the
 * fault names by itself. MARKTUN_SOAK=1 runs 300 meshes, and VERBOSE=1 prints each. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "proxy/mesh/merger.h"
#include "proxy/mesh/messages.h"
#include "proxy/mesh/own_site.h"
#include "tests/sim/internet.h"
#include "tests/sim/routes.h"
#include "tests/unit/testing.h"

enum { WARM_SECONDS = 20, FAULT_SECONDS = 60, ROUTES_SAMPLED = 48, FULL_RUN = 300 };

struct trial {
    struct internet *net;
    unsigned link;
    enum direction way; /* may be both */
    char names[NET_HOSTS_MAX][NAME_SIZE];
    bool has_asked[NET_HOSTS_MAX];
};

/* Each mesh counts once, as the mean over its sites that have placed the fault. */
struct tally {
    double links, missed, faults;
};

static struct {
    unsigned meshes, placed;
    struct tally alone, together;
} score;

static struct own_site site_of(const struct trial *trial, unsigned host,
                               struct site_tunnel tunnels[NET_HOSTS_MAX])
{
    const struct internet *net = trial->net;
    for (const struct net_tunnel *tunnel = net->tunnels; tunnel < net->tunnels + net->tunnel_count;
         tunnel++) {
        enum role role = tunnel->hosts[SERVER] == host ? SERVER : CLIENT;
        unsigned peer = tunnel->hosts[!role];
        struct path_manager *manager = tunnel->world->sites[role].manager;
        if (tunnel->hosts[role] != host)
            continue;
        struct tunnel_status status = world_status(tunnel->world, role);
        tunnels[peer - (peer > host)] =
            (struct site_tunnel){.peer = trial->names[peer],
                                 .state = status.paths_up ? PEER_UP : PEER_SILENT,
                                 .server = role == SERVER,
                                 .source = manager_path_source(manager),
                                 .faults = net->faults[host],
                                 .in_faults = manager_fault_tunnel(manager)};
    }
    return (struct own_site){trial->names[host], tunnels, net->host_count - 1};
}

static bool reaches(const struct summary *summary, const char *site)
{
    const struct summary_row *row = summary_find_row(summary, site);
    return row && row->state == PEER_UP;
}

static void summarize(const struct trial *trial, unsigned host, struct instant now,
                      struct summary *summary)
{
    struct site_tunnel tunnels[NET_HOSTS_MAX];
    struct own_site site = site_of(trial, host, tunnels);
    assert_true(own_site_summarize(&site, now, summary));
    struct message message = message_of_summary(summary);
    summary_clear(summary);
    assert_true(message_read_summary(message, summary));
    free(message.bytes);
}

/* As gatherer.c does it: only the sites that this one reaches answer, or those that they reach. */
static struct mesh_view *gather(const struct trial *trial, unsigned own)
{
    struct instant now = world_instant(trial->net->tunnels[0].world, CLIENT);
    struct summary summaries[NET_HOSTS_MAX];
    unsigned hosts[NET_HOSTS_MAX] = {own};
    size_t count = 1;
    size_t direct = 1;
    summarize(trial, own, now, summaries);
    unsigned taken = 1U << own;
    for (int round = 0; round < 2; round++) {
        direct = count;
        for (size_t i = 0; i < direct * trial->net->host_count; i++) {
            unsigned host = (unsigned)(i / direct);
            if (taken >> host & 1 || !reaches(&summaries[i % direct], trial->names[host]))
                continue;
            taken |= 1U << host;
            hosts[count] = host;
            summarize(trial, host, now, &summaries[count++]);
        }
    }
    struct merger *merger = merger_create(summaries, count, true, now.wall);
    struct question questions[QUESTIONS_MAX];
    size_t question_count = merger_get_questions(merger, questions);
    struct site_evidence evidence[NET_HOSTS_MAX] = {0};
    for (size_t i = 0; i < direct; i++) {
        struct site_tunnel tunnels[NET_HOSTS_MAX];
        struct own_site site = site_of(trial, hosts[i], tunnels);
        assert_true(
            own_site_give_evidence(&site, questions, question_count, true, now, &evidence[i]));
        struct message message = message_of_evidence(&evidence[i]);
        site_evidence_clear(&evidence[i]);
        assert_true(message_read_evidence(message, &evidence[i]));
        free(message.bytes);
    }
    struct mesh_view *view = merger_finish(merger, evidence, NULL);
    for (size_t i = 0; i < count; i++) {
        summary_clear(&summaries[i]);
        site_evidence_clear(&evidence[i]);
    }
    return view;
}

static bool holds_the_link(const struct trial *trial, const struct place *place)
{
    struct internet *net = trial->net;
    struct prng kept = net->prng;
    bool holds = false;
    for (unsigned i = 0; !holds && i < 2 * net->tunnel_count * ROUTES_SAMPLED; i++) {
        struct net_route route =
            internet_route(net, i / 2 % net->tunnel_count, i % 2, i / 2 / net->tunnel_count);
        for (unsigned at = 0; at < route.length; at++) {
            bool true_way = trial->way == DIRECTION_BOTH || trial->way == route.ways[at] ||
                            place->detail == DETAIL_EITHER_WAY;
            for (size_t j = 0; true_way && route.links[at] == trial->link && j < place->link_count;
                 j++)
                holds |= internet_covers(net, place, j, &route, at + 1);
        }
    }
    net->prng = kept;
    return holds;
}

/* The faults that one site is shown. */
struct verdict {
    const struct trial *trial;
    unsigned faults, links;
    bool holds;
};

static void add_fault(void *context, const struct fault *fault)
{
    struct verdict *verdict = context;
    if (fault->end)
        return;
    verdict->faults++;
    /* A link that is named in both directions is still one link. */
    const struct place *place = &fault->place;
    verdict->links += (unsigned)MAX(place->link_count - place->inbound_count, place->inbound_count);
    verdict->holds |= fault->place.link_count && holds_the_link(verdict->trial, &fault->place);
}

static void note_doubt(void *doubts, const struct fault *fault)
{
    *(bool *)doubts |= !fault->end && fault->place.link_count > 1;
}

static struct verdict judge_alone(const struct trial *trial, unsigned host)
{
    struct verdict verdict = {.trial = trial};
    faults_visit(trial->net->faults[host], add_fault, &verdict);
    return verdict;
}

static struct verdict judge_together(const struct trial *trial, unsigned host)
{
    struct verdict verdict = {.trial = trial};
    struct mesh_view *view = gather(trial, host);
    for (size_t i = 0; i < view->fault_count; i++) {
        add_fault(&verdict, view->faults[i].fault);
        if (getenv("SEED") && !getenv("SEEDS"))
            printf("at %s, %s: %s\n", trial->names[host], view->faults[i].id, view->faults[i].text);
    }
    mesh_view_free(view);
    return verdict;
}

static void add_to_tally(struct tally *tally, const struct verdict *verdict, double weight)
{
    tally->links += weight * verdict->links;
    tally->missed += weight * !verdict->holds;
    tally->faults += weight * verdict->faults;
}

/* Loss, or in one case of three a black hole, on any link that a path crosses. */
static const struct net_link *break_a_link(struct trial *trial)
{
    struct internet *net = trial->net;
    do {
        trial->link = internet_pick(net, 0, net->link_count - 1);
        trial->way = internet_pick(net, 0, 2);
    } while (net->links[trial->link].crossed_at[trial->way % 2] <= net->now - 2 * SECOND);
    struct net_link *link = &net->links[trial->link];
    double size = prng_unit(&net->prng);
    link->loss = internet_pick(net, 1, 3) == 1 ? 1 : 0.02 * pow(10, size * size);
    for (enum direction way = DIRECTION_C2S; way <= DIRECTION_S2C; way++)
        link->troubles[way] =
            trial->way == DIRECTION_BOTH || trial->way == way ? NET_LOSS : NET_FINE;
    return link;
}

/* A proxy asks once by itself, when it has a fault on several links. */
static void run_second(struct trial *trial)
{
    internet_run_second(trial->net);
    for (unsigned host = 0; host < trial->net->host_count; host++) {
        if (trial->has_asked[host])
            continue;
        faults_visit(trial->net->faults[host], note_doubt, &trial->has_asked[host]);
        if (trial->has_asked[host])
            mesh_view_free(gather(trial, host));
    }
}

static void run_trial(uint64_t seed)
{
    struct trial trial = {.net = internet_create_mesh(seed)};
    struct internet *net = trial.net;
    for (unsigned host = 0; host < net->host_count; host++)
        snprintf(trial.names[host], NAME_SIZE, "s%02u", host);
    for (unsigned second = 0; second < WARM_SECONDS; second++)
        internet_run_second(net);
    const struct net_link *link = break_a_link(&trial);
    for (unsigned second = 0; second < FAULT_SECONDS; second++)
        run_second(&trial);

    unsigned placers = 0;
    for (unsigned host = 0; host < net->host_count; host++)
        placers += judge_alone(&trial, host).links > 0;
    struct tally alone = {0};
    struct tally together = {0};
    for (unsigned host = 0; host < net->host_count; host++) {
        struct verdict own = judge_alone(&trial, host);
        if (!own.links)
            continue;
        struct verdict mesh = judge_together(&trial, host);
        add_to_tally(&alone, &own, 1.0 / placers);
        add_to_tally(&score.alone, &own, 1.0 / placers);
        add_to_tally(&together, &mesh, 1.0 / placers);
        add_to_tally(&score.together, &mesh, 1.0 / placers);
    }
    score.meshes++;
    score.placed += placers > 0;
    if (getenv("VERBOSE"))
        printf("seed %" PRIu64 ": %u sites, %u placed it, loss %.3f %s on link %u of %u members; "
               "links %.2f %.2f missed %.2f %.2f faults %.2f %.2f\n",
               seed, net->host_count, placers, link->loss, direction_name(trial.way), trial.link,
               link->members, alone.links, together.links, alone.missed, together.missed,
               alone.faults, together.faults);
    fflush(stdout);
    internet_destroy(net);
}

static void print_tally(const char *whose, const struct tally *tally)
{
    printf("%s names %.2f links in %.2f faults, and leaves out the true one in %.2f meshes\n",
           whose, tally->links / score.placed, tally->faults / score.placed, tally->missed);
}

/* Only the full run can show which names fewer. */
static void the_mesh_names_fewer_links_and_misses_no_more(void **state)
{
    (void)state;
    routes_for_seeds(1, FULL_RUN, run_trial);
    printf("%u meshes, in %u of which some proxy placed the fault\n", score.meshes, score.placed);
    assert_true(score.placed > 0);
    print_tally("one proxy", &score.alone);
    print_tally("the mesh", &score.together);
    assert_true(score.together.missed <= score.alone.missed + 1e-9);
    assert_true(score.meshes < FULL_RUN || score.together.links < score.alone.links);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_mesh_names_fewer_links_and_misses_no_more)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
