#include <stdlib.h>

#include "proxy/web/pages.h"
#include "tests/unit/testing.h"
#include "tests/unit/web/made_up_view.h"

static const struct snapshot no_tunnels;

static char *page;

static void write_overview(struct web_content content)
{
    size_t size;
    free(page);
    FILE *out = open_memstream(&page, &size);
    web_write_overview(out, &content);
    assert_int_equal(fclose(out), 0);
}

static void serve(const struct mesh_view *view)
{
    write_overview((struct web_content){view, &no_tunnels, 0});
}

static size_t count(const char *text)
{
    size_t found = 0;
    for (const char *at = page; (at = strstr(at, text)); at++)
        found++;
    return found;
}

static void exactly_the_pairs_of_a_fault_are_marked(void **state)
{
    (void)state;
    struct mesh_view *view = made_up_view(4);
    made_up_loss(view, 2);
    serve(view);
    assert_int_equal(count("192.0.2.1 → 198.51.100.6"), 1);
    assert_true(strstr(page, "192.0.2.1") < strstr(page, "<table"));
    assert_int_equal(count("<td class=\"heavy\">"), 4);
    assert_int_equal(count("<td class=\"clean\">"), 8);
    assert_int_equal(count("title=\"ams → lon: degraded, RTT 11.2 ms, loss 3.02%\"><i>▲</i>"), 1);
    assert_int_equal(count("title=\"lon → ams: up, RTT 11.2 ms, loss 0%\"><b>"), 1);
    mesh_view_free(view);
}

static void every_link_is_shown_though_the_sentence_is_cut(void **state)
{
    (void)state;
    struct mesh_view *view = made_up_view(4);
    struct place *place = &made_up_loss(view, 2)->fault->place;
    place->links[place->link_count++] = (struct link){{0}, {4, {203, 0, 113, 9}}};
    serve(view);
    assert_int_equal(count("203.0.113.9"), 1);
    mesh_view_free(view);
}

static void what_is_unknown_does_not_look_healthy(void **state)
{
    (void)state;
    struct mesh_view *view = made_up_view(2);
    serve(view);
    assert_int_equal(count("verdict clean"), 1);
    *mesh_view_pair(view, 0, 1) = (struct mesh_pair){.state = PAIR_NO_DATA};
    mesh_view_pair(view, 1, 0)->sent = 0;
    serve(view);
    assert_int_equal(count("verdict clean"), 0);
    assert_int_equal(count("<i>?</i><span>no data"), 1);
    assert_int_equal(count(">0%") + count(" 0%"), 0);
    mesh_view_free(view);
}

static void a_pair_is_judged_against_its_own_usual_rtt(void **state)
{
    (void)state;
    static const struct {
        nanos usual, now;
        size_t marks;
    } cases[] = {{200, 210, 0}, {1, 4, 0}, {0, 300, 0}, {10, 16, 1}, {200, 300, 1}};
    struct mesh_view *view = made_up_view(2);
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        mesh_view_pair(view, 0, 1)->usual_rtt = cases[i].usual * MILLISECOND;
        mesh_view_pair(view, 0, 1)->rtt = cases[i].now * MILLISECOND;
        serve(view);
        assert_int_equal(count("<td class=\"slight\">"), cases[i].marks);
    }
    mesh_view_free(view);
}

static void a_stopped_site_is_named_as_that(void **state)
{
    (void)state;
    struct mesh_view *view = made_up_view(5);
    made_up_stop(view, 2);
    serve(view);
    assert_int_equal(count("lon</a><small>stopped</small>"), 1);
    assert_int_equal(count("<td class=\"severe\">"), 8);
    mesh_view_free(view);
}

static void what_peers_wrote_stays_text(void **state)
{
    (void)state;
    struct mesh_view *view = made_up_view(4);
    snprintf(view->sites[0].name, NAME_SIZE, "\"><img src=x>&'\xff");
    memset(view->sites[1].name, '<', NAME_SIZE - 1);
    memset(view->sites[2].name, '#', NAME_SIZE - 1);
    made_up_loss(view, 2);
    made_up_stop(view, 0);
    for (int is_mesh = 0; is_mesh < 2; is_mesh++) {
        view->is_mesh = is_mesh;
        serve(view);
        assert_int_equal(count("<img") + count("<<") + count("\xff") + count("=#"), 0);
        assert_true(count("&#34;&#62;&#60;img src=x&#62;&#38;&#39;") > 0);
        assert_true(count("from=%22%3E%3Cimg%20src%3Dx%3E%26%27%FF&#38;to=") > 0);
    }
    mesh_view_free(view);
}

static void old_data_is_called_stale(void **state)
{
    (void)state;
    struct mesh_view *view = made_up_view(2);
    write_overview((struct web_content){view, &no_tunnels, 14 * SECOND});
    assert_int_equal(count("Stale"), 0);
    write_overview((struct web_content){view, &no_tunnels, 200 * SECOND});
    assert_int_equal(
        count("Stale: this is how things stood 3 min 20 s ago, at 2026-09-21 14:13:50 UTC."), 1);
    mesh_view_free(view);
}

static void a_saved_page_leads_nowhere(void **state)
{
    (void)state;
    struct mesh_view *view = made_up_view(4);
    made_up_loss(view, 2);
    write_overview((struct web_content){.view = view});
    assert_int_equal(count(" href=") + count("<script") + count("refresh"), 0);
    assert_int_equal(count("2026-09-21 14:13:50 UTC"), 1);
    assert_int_equal(count("<td class=\"heavy\">"), 4);
    mesh_view_free(view);
}

static void past_64_sites_it_lists_them_and_points_to_grafana(void **state)
{
    (void)state;
    for (size_t sites = 64; sites <= 65; sites++) {
        struct mesh_view *view = made_up_view(sites);
        serve(view);
        assert_int_equal(count("<td class=\"clean\">"), sites == 64 ? 64 * 63 : 0);
        assert_int_equal(count("Grafana"), sites > 64);
        for (size_t i = 0; i < sites; i++)
            assert_non_null(strstr(page, view->sites[i].name));
        mesh_view_free(view);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(exactly_the_pairs_of_a_fault_are_marked),
        cmocka_unit_test(every_link_is_shown_though_the_sentence_is_cut),
        cmocka_unit_test(what_is_unknown_does_not_look_healthy),
        cmocka_unit_test(a_pair_is_judged_against_its_own_usual_rtt),
        cmocka_unit_test(a_stopped_site_is_named_as_that),
        cmocka_unit_test(what_peers_wrote_stays_text),
        cmocka_unit_test(old_data_is_called_stale),
        cmocka_unit_test(a_saved_page_leads_nowhere),
        cmocka_unit_test(past_64_sites_it_lists_them_and_points_to_grafana),
    };
    int failed = cmocka_run_group_tests(tests, NULL, NULL);
    free(page);
    return failed;
}
