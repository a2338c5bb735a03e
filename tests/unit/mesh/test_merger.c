/* Views from made-up summaries, each of which has been through its encoding. */
#include "tests/unit/testing.h"

#include <stdio.h>
#include <stdlib.h>

#include "proxy/mesh/merger.h"
#include "proxy/mesh/messages.h"

#define NOW (INT64_C(1790000000) * SECOND) /* 14:13:20 UTC */
#define ROUTER(number) ((struct hop){4, {192, 0, 2, (uint8_t)(number)}})

enum { AMS, FRA, LON, NYC, SFO, SITES };
static const char *const names[SITES] = {"ams", "fra", "lon", "nyc", "sfo"};

static struct made_up {
    struct summary_row rows[SITES - 1];
    struct claim claims[4];
    struct claim_part parts[16];
    struct route_evidence routes[4];
    struct summary summary;
    struct site_evidence evidence;
    bool silent;
} sites[SITES];

static struct mesh_view *view;

static size_t row_of(size_t site, size_t peer)
{
    return peer - (peer > site);
}

static int make_healthy(void **state)
{
    (void)state;
    for (size_t at = 0; at < SITES; at++) {
        struct made_up *site = &sites[at];
        *site = (struct made_up){.summary = {.rows = site->rows,
                                             .claims = site->claims,
                                             .parts = site->parts,
                                             .row_count = SITES - 1},
                                 .evidence.routes = site->routes};
        snprintf(site->summary.site, NAME_SIZE, "%s", names[at]);
        for (size_t row = 0; row < SITES - 1; row++) {
            site->rows[row] =
                (struct summary_row){"", PEER_UP, 0, MILLISECOND, 0, {100, 100}, {0, 0}, 8};
            snprintf(site->rows[row].peer, NAME_SIZE, "%s", names[row + (row >= at)]);
        }
    }
    return 0;
}

static int free_view(void **state)
{
    (void)state;
    mesh_view_free(view);
    view = NULL;
    return 0;
}

/* On the links between the routers `first` to `last`, and towards the peers whose bits are set. */
static struct claim *claim(size_t site, enum incident_kind kind, enum fault_direction direction,
                           unsigned peers, unsigned first, unsigned last)
{
    struct summary *summary = &sites[site].summary;
    struct claim *made = &summary->claims[summary->claim_count++];
    *made = (struct claim){.id = summary->claim_count,
                           .kind = kind,
                           .cause = CAUSE_PATH,
                           .direction = direction,
                           .age = 70 * SECOND,
                           .episodes = 1};
    made->place.finding = first < last ? FINDING_LINK : FINDING_UNPLACED;
    for (unsigned router = first; router < last; router++)
        made->place.links[made->place.link_count++] =
            (struct link){ROUTER(router), ROUTER(router + 1)};
    for (size_t peer = 0; peer < SITES; peer++) {
        if (peers >> peer & 1)
            summary->parts[summary->part_count++] =
                (struct claim_part){summary->claim_count - 1, row_of(site, peer), 0xFF, 1000, 30};
    }
    return made;
}

static void route(size_t site, size_t peer, bool affected, unsigned first, unsigned last)
{
    struct route_evidence *made = &sites[site].routes[sites[site].evidence.route_count++];
    *made = (struct route_evidence){.affected = affected,
                                    .near = ROUTER(100 + site),
                                    .far = ROUTER(100 + peer),
                                    .hops.reached = true};
    snprintf(made->peer, NAME_SIZE, "%s", names[peer]);
    for (unsigned router = first; router <= last; router++)
        made->hops.routers[made->hops.count++] = ROUTER(router);
}

static void cut(size_t a, size_t b, enum peer_state state)
{
    struct summary_row *rows[2] = {&sites[a].rows[row_of(a, b)], &sites[b].rows[row_of(b, a)]};
    rows[0]->state = rows[1]->state = state;
    rows[0]->down_for = rows[1]->down_for = 70 * SECOND;
}

static void lose_site(size_t site, enum peer_state state)
{
    sites[site].silent = true;
    for (size_t other = 0; other < SITES; other++) {
        if (other != site)
            cut(site, other, state);
    }
}

static void look_from(size_t own)
{
    struct summary summaries[SITES];
    struct site_evidence evidence[SITES];
    size_t count = 0;
    for (size_t i = 0; i < SITES; i++) {
        struct made_up *site = &sites[(own + i) % SITES];
        if (i > 0 && site->silent)
            continue;
        struct message messages[2] = {message_of_summary(&site->summary),
                                      message_of_evidence(&site->evidence)};
        assert_true(message_read_summary(messages[0], &summaries[count]));
        assert_true(message_read_evidence(messages[1], &evidence[count++]));
        free(messages[0].bytes);
        free(messages[1].bytes);
    }
    struct named_prefix carrier = {.name = "carrier-a"};
    assert_null(prefix_parse(&carrier.prefix, "192.0.2.2"));
    mesh_view_free(view);
    view = merger_finish(merger_create(summaries, count, true, NOW), evidence,
                         &(struct link_names){&carrier, 1});
    while (count--) {
        summary_clear(&summaries[count]);
        site_evidence_clear(&evidence[count]);
    }
}

static void assert_only_fault(const char *text)
{
    assert_true(view->fault_count > 0);
    assert_string_equal(view->faults[view->fault_count - 1].text, text);
    assert_int_equal(view->fault_count, 1);
}

static size_t count_pairs(enum pair_state state)
{
    size_t count = 0;
    for (size_t i = 0; i < (size_t)SITES * SITES; i++)
        count += view->pairs[i].state == state;
    return count;
}

static void four_sites_claims_are_one_fault(void **state)
{
    (void)state;
    for (size_t site = AMS; site <= NYC; site++)
        claim(site, INCIDENT_LOSS, site < LON ? FAULT_OUT : FAULT_IN,
              site < LON ? 1U << LON | 1U << NYC : 1U << AMS | 1U << FRA, 1, 2);
    for (size_t site = 0; site < SITES; site++) {
        look_from(site);
        assert_only_fault("3.00% loss from ams and fra to lon and nyc since 14:12 UTC, on "
                          "carrier-a (192.0.2.1 → 192.0.2.2).");
        assert_int_equal(count_pairs(PAIR_DEGRADED), 4);
        assert_int_equal(mesh_view_pair(view, LON, AMS)->state, PAIR_UP);
    }
}

static void two_places_are_two_faults(void **state)
{
    (void)state;
    claim(AMS, INCIDENT_LOSS, FAULT_OUT, 1U << LON, 1, 2);
    claim(FRA, INCIDENT_LOSS, FAULT_OUT, 1U << LON, 5, 6);
    look_from(SFO);
    assert_int_equal(view->fault_count, 2);
}

static void the_paths_of_sites_without_a_fault_clear_links(void **state)
{
    (void)state;
    claim(AMS, INCIDENT_LOSS, FAULT_OUT, 1U << LON, 2, 5);
    route(AMS, LON, true, 2, 5);
    route(FRA, NYC, false, 2, 4);
    look_from(AMS);
    assert_only_fault("3.00% loss from ams to lon since 14:12 UTC, on 192.0.2.4 → 192.0.2.5.");
}

static void a_hop_that_one_trace_missed_is_not_ruled_out(void **state)
{
    (void)state;
    claim(AMS, INCIDENT_LOSS, FAULT_OUT, 1U << LON, 3, 5);
    route(AMS, LON, true, 3, 6);
    route(FRA, NYC, true, 3, 6);
    sites[FRA].routes[0].hops.routers[2] = (struct hop){0};
    sites[FRA].routes[0].hops.routers[3] = ROUTER(9);
    look_from(AMS);
    assert_only_fault("3.00% loss from ams to lon since 14:12 UTC, on 192.0.2.3 → 192.0.2.4 or "
                      "192.0.2.4 → 192.0.2.5.");
}

static void outages_that_cut_off_one_site_are_one_before_all_are_placed(void **state)
{
    (void)state;
    lose_site(LON, PEER_SILENT);
    for (size_t site = 0; site < SITES; site++) {
        if (site != LON)
            claim(site, INCIDENT_OUTAGE, FAULT_BOTH, 1U << LON, 1, site == FRA ? 2 : 1);
    }
    look_from(AMS);
    assert_only_fault("An outage from ams, fra, nyc and sfo to lon and back since 14:12 UTC, on "
                      "carrier-a (192.0.2.1 → 192.0.2.2).");
}

static void a_peer_cannot_move_this_sites_fault(void **state)
{
    (void)state;
    claim(AMS, INCIDENT_LOSS, FAULT_OUT, 1U << LON, 3, 5);
    route(AMS, LON, true, 2, 6);
    route(FRA, NYC, false, 2, 5);
    look_from(AMS);
    assert_only_fault("3.00% loss from ams to lon since 14:12 UTC, on 192.0.2.3 → 192.0.2.4 or "
                      "192.0.2.4 → 192.0.2.5.");
}

static void a_site_that_nobody_reaches_is_blamed_unless_traces_end_before_it(void **state)
{
    (void)state;
    lose_site(LON, PEER_SILENT);
    look_from(AMS);
    assert_only_fault("lon has been unreachable from every site since 14:12 UTC: its proxy, its "
                      "host or its own link is down.");
    assert_int_equal(count_pairs(PAIR_DOWN), 8);

    for (size_t site = 0; site < SITES; site++) {
        if (site != LON)
            claim(site, INCIDENT_OUTAGE, FAULT_BOTH, 1U << LON, 1, 2)->place.detail =
                DETAIL_EITHER_WAY;
    }
    look_from(AMS);
    assert_only_fault("An outage from ams, fra, nyc and sfo to lon and back since 14:12 UTC, on "
                      "carrier-a (192.0.2.1 → 192.0.2.2).");

    lose_site(LON, PEER_STOPPED);
    look_from(AMS);
    assert_only_fault("lon has been stopped since 14:12 UTC: its proxy was shut down.");
}

static void a_goodbye_that_only_a_peer_heard_leaves_this_sites_fault(void **state)
{
    (void)state;
    lose_site(LON, PEER_SILENT);
    claim(AMS, INCIDENT_OUTAGE, FAULT_BOTH, 1U << LON, 1, 2);
    sites[FRA].rows[row_of(FRA, LON)].state = PEER_STOPPED;
    look_from(AMS);
    assert_int_equal(view->fault_count, 2);
    assert_string_equal(view->faults[0].text,
                        "lon has been stopped since 14:12 UTC: its proxy was shut down.");
    assert_string_equal(view->faults[1].text, "An outage from ams to lon and back since 14:12 UTC, "
                                              "on carrier-a (192.0.2.1 → 192.0.2.2).");
}

static void a_site_that_reaches_nobody_suspects_itself(void **state)
{
    (void)state;
    for (size_t site = FRA; site < SITES; site++)
        lose_site(site, PEER_SILENT);
    look_from(AMS);
    assert_only_fault("ams has reached no other site since 14:12 UTC: its own network may be down, "
                      "or no other proxy runs.");
    assert_int_equal(count_pairs(PAIR_NO_DATA), 12);
}

static void a_pair_of_which_nothing_is_known_has_no_data(void **state)
{
    (void)state;
    sites[LON].silent = sites[NYC].silent = true;
    look_from(AMS);
    assert_int_equal(count_pairs(PAIR_NO_DATA), 2);
    assert_int_equal(mesh_view_pair(view, LON, NYC)->sent, 0);
    assert_int_equal(mesh_view_pair(view, LON, FRA)->sent, 100);
}

static void a_tunnel_that_is_down_always_has_a_sentence(void **state)
{
    (void)state;
    cut(FRA, NYC, PEER_SILENT);
    look_from(AMS);
    assert_only_fault("An outage from fra to nyc and back since 14:12 UTC; no link can be named.");
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, make_healthy, free_view)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(four_sites_claims_are_one_fault),
        TEST(two_places_are_two_faults),
        TEST(the_paths_of_sites_without_a_fault_clear_links),
        TEST(a_hop_that_one_trace_missed_is_not_ruled_out),
        TEST(outages_that_cut_off_one_site_are_one_before_all_are_placed),
        TEST(a_peer_cannot_move_this_sites_fault),
        TEST(a_site_that_nobody_reaches_is_blamed_unless_traces_end_before_it),
        TEST(a_goodbye_that_only_a_peer_heard_leaves_this_sites_fault),
        TEST(a_site_that_reaches_nobody_suspects_itself),
        TEST(a_pair_of_which_nothing_is_known_has_no_data),
        TEST(a_tunnel_that_is_down_always_has_a_sentence),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
