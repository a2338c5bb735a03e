/* A route is written as a letter for each router, * for a silent one, and its far end last. An
 * upper-case router quotes an MPLS label. A | marks where a trace into a black hole ended. */
#include <ctype.h>
#include <stdio.h>

#include "proxy/faults/locator.h"
#include "tests/unit/testing.h"

enum { PATHS = 32 };

struct scene {
    struct path_evidence paths[PATHS];
    struct hops hops[PATHS];
    size_t count;
    struct place place;
};

static struct hop hop_named(char letter)
{
    return letter == '*' ? (struct hop){0} : (struct hop){4, {10, 0, (uint8_t)tolower(letter), 1}};
}

static struct hops *add(struct scene *scene, const char *owner, enum path_state state,
                        const char *route, unsigned times)
{
    struct hops hops = {.reached = true};
    for (; route[1]; route++) {
        if (*route == '|') {
            hops.black_holed = true;
            hops.passed = hops.count;
            continue;
        }
        hops.routers[hops.count++] = hop_named(*route);
        hops.labelled |= isupper(*route) ? 1U << hops.count : 0;
        if (hops.black_holed && !hops.stopped && *route != '*')
            hops.stopped = hops.count;
    }
    for (; times > 0; times--, scene->count++) {
        scene->hops[scene->count] = hops;
        scene->paths[scene->count] = (struct path_evidence){.owner = owner,
                                                            .state = state,
                                                            .near = hop_named('s'),
                                                            .far = hop_named(*route),
                                                            .hops = &scene->hops[scene->count]};
    }
    return &scene->hops[scene->count - 1];
}

static void expect(struct scene *scene, enum finding finding, const char *links)
{
    char text[3 * PLACE_LINKS_MAX + 1] = "";
    locate_fault(scene->paths, scene->count, &scene->place);
    for (size_t i = 0; i < scene->place.link_count; i++) {
        const struct link *link = &scene->place.links[i];
        sprintf(text + strlen(text), "%s%c%c", i ? " " : "",
                link->from.size ? link->from.host[2] : '*', link->to.size ? link->to.host[2] : '*');
    }
    assert_string_equal(text, links);
    assert_int_equal(scene->place.finding, finding);
}

static void a_healthy_tunnel_clears_its_links(void **state)
{
    (void)state;
    struct scene scene = {0};
    add(&scene, "far", PATH_AFFECTED, "abcz", 1);
    expect(&scene, FINDING_LINK, "sa ab bc cz");
    add(&scene, "near", PATH_CLEAR, "aby", 1);
    expect(&scene, FINDING_LINK, "bc cz");
}

static void two_tunnels_point_to_what_they_share(void **state)
{
    (void)state;
    struct scene scene = {0};
    add(&scene, "one", PATH_AFFECTED, "abcz", 2);
    add(&scene, "two", PATH_AFFECTED, "abdy", 2);
    add(&scene, "three", PATH_CLEAR, "ax", 2);
    expect(&scene, FINDING_LINK, "ab");
}

static void neither_branch_is_common_to_both(void **state)
{
    (void)state;
    struct scene scene = {0};
    add(&scene, "one", PATH_AFFECTED, "abdz", 3);
    add(&scene, "one", PATH_AFFECTED, "acdz", 3);
    expect(&scene, FINDING_LINK, "sa bd cd dz");
}

static void few_clear_paths_may_have_missed_a_hidden_member(void **state)
{
    (void)state;
    struct scene scene = {0};
    add(&scene, "one", PATH_AFFECTED, "abz", 1);
    add(&scene, "one", PATH_CLEAR, "acz", 1);
    expect(&scene, FINDING_LINK, "sa ab bz");
    add(&scene, "one", PATH_CLEAR, "acz", 4);
    expect(&scene, FINDING_LINK, "ab");
    add(&scene, "one", PATH_CLEAR, "abz", 1);
    expect(&scene, FINDING_HIDDEN_MEMBER, "sa ab bz");
}

static void an_address_clears_a_link_only_if_it_belongs_to_that_link(void **state)
{
    (void)state;
    struct scene scene = {0};
    add(&scene, "one", PATH_AFFECTED, "abdez", 3);
    add(&scene, "one", PATH_CLEAR, "acdez", 3);
    expect(&scene, FINDING_LINK, "ab bd");
    struct hops back = {.count = 1, .routers = {hop_named('d')}};
    scene.paths[0].back = &back;
    expect(&scene, FINDING_LINK, "ab bd");
    back.routers[0].host[3] = 2;
    expect(&scene, FINDING_LINK, "ab");
}

static void two_faults_are_told_apart(void **state)
{
    (void)state;
    struct scene scene = {0};
    add(&scene, "one", PATH_AFFECTED, "abz", 2);
    add(&scene, "one", PATH_AFFECTED, "acz", 2);
    add(&scene, "one", PATH_CLEAR, "adz", 6);
    expect(&scene, FINDING_LINK, "ab");
    assert_true(scene.paths[1].explained && !scene.paths[2].explained);
    scene.paths[0].state = scene.paths[1].state = PATH_UNDECIDED;
    expect(&scene, FINDING_LINK, "ac");
}

static void silent_routers_widen_the_stretch(void **state)
{
    (void)state;
    struct scene scene = {0};
    add(&scene, "one", PATH_AFFECTED, "a*cz", 1);
    add(&scene, "one", PATH_AFFECTED, "a*dz", 1);
    add(&scene, "two", PATH_CLEAR, "ay", 1);
    expect(&scene, FINDING_LINK, "a* *c cz dz");
}

static void a_black_hole_is_where_the_trace_ends(void **state)
{
    (void)state;
    struct scene scene = {0};
    add(&scene, "one", PATH_AFFECTED, "ab|cdz", 2);
    expect(&scene, FINDING_LINK, "bc");
    scene.paths[0].either_way = scene.paths[1].either_way = true;
    expect(&scene, FINDING_LINK, "bc");
    assert_int_equal(scene.place.detail, DETAIL_EITHER_WAY);
}

static void a_peer_that_is_gone_is_no_fault_of_a_link(void **state)
{
    (void)state;
    struct scene scene = {0};
    struct hops *hops = add(&scene, "one", PATH_AFFECTED, "ab|z", 1);
    expect(&scene, FINDING_LINK, "bz");
    scene.paths[0].either_way = true;
    expect(&scene, FINDING_UNPLACED, "");
    hops->refusal = REFUSAL_UNREACHABLE;
    hops->refuser = hop_named('b');
    expect(&scene, FINDING_UNPLACED, "");
    assert_int_equal(scene.place.detail, DETAIL_FAR_END);
}

static void a_break_under_mpls_names_the_whole_lsp(void **state)
{
    (void)state;
    struct scene scene = {0};
    add(&scene, "one", PATH_AFFECTED, "a|BCDefz", 1);
    expect(&scene, FINDING_LINK, "ab bc cd de");
    assert_int_equal(scene.place.detail, DETAIL_MPLS);
}

static void hops_behind_a_forwarded_port_are_one_place(void **state)
{
    (void)state;
    struct scene scene = {0};
    add(&scene, "one", PATH_AFFECTED, "az|zzz", 2);
    add(&scene, "one", PATH_AFFECTED, "azz|zz", 2);
    expect(&scene, FINDING_LINK, "z*");
    assert_true(scene.place.detail == DETAIL_FORWARDED && scene.paths[3].explained);
}

static void a_loop_and_a_rejection_name_their_routers(void **state)
{
    (void)state;
    struct scene scene = {0};
    struct hops *hops = add(&scene, "one", PATH_AFFECTED, "a*c*c|z", 1);
    hops->refusal = REFUSAL_LOOP;
    hops->refuser = hop_named('b');
    expect(&scene, FINDING_LOOP, "cb bc");
    scene.count = 0;
    hops = add(&scene, "one", PATH_AFFECTED, "a|bcz", 2);
    hops->refusal = REFUSAL_PROHIBITED;
    hops->refuser = hop_named('b');
    expect(&scene, FINDING_REJECTED, "ab");
}

static void unstable_routes_give_routers_and_no_link(void **state)
{
    (void)state;
    struct scene scene = {0};
    struct hops *hops = add(&scene, "one", PATH_AFFECTED, "abz", 1);
    hops->unstable = true;
    hops->others[hops->other_count++] = (struct seen_router){2, hop_named('c')};
    expect(&scene, FINDING_UNSTABLE_ROUTES, "");
    assert_int_equal(scene.place.router_count, 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_healthy_tunnel_clears_its_links),
        cmocka_unit_test(two_tunnels_point_to_what_they_share),
        cmocka_unit_test(neither_branch_is_common_to_both),
        cmocka_unit_test(few_clear_paths_may_have_missed_a_hidden_member),
        cmocka_unit_test(an_address_clears_a_link_only_if_it_belongs_to_that_link),
        cmocka_unit_test(two_faults_are_told_apart),
        cmocka_unit_test(silent_routers_widen_the_stretch),
        cmocka_unit_test(a_black_hole_is_where_the_trace_ends),
        cmocka_unit_test(a_peer_that_is_gone_is_no_fault_of_a_link),
        cmocka_unit_test(a_break_under_mpls_names_the_whole_lsp),
        cmocka_unit_test(hops_behind_a_forwarded_port_are_one_place),
        cmocka_unit_test(a_loop_and_a_rejection_name_their_routers),
        cmocka_unit_test(unstable_routes_give_routers_and_no_link),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
