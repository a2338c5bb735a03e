/* Incidents in, faults out, for two made-up tunnels of two paths that are not traced. */
#include <stdlib.h>

#include "proxy/faults/faults.h"
#include "tests/unit/testing.h"

static struct {
    struct faults *faults;
    struct fault_tunnel *tunnels[2];
    struct instant now;
    uint32_t last_incident;
    struct fault *told;
    uint64_t highest_id;
} rig;

static size_t view(void *context, struct path_view views[PATHS_MAX])
{
    static const struct series series;
    static const struct one_way_delays delays;
    static const struct hops hops;
    (void)context;
    for (unsigned slot = 0; slot < 2; slot++)
        views[slot] = (struct path_view){.slot = slot,
                                         .active = slot == 0,
                                         .series = &series,
                                         .delays = &delays,
                                         .ways = {{.hops = &hops}, {.hops = &hops}}};
    return 2;
}

static void retrace(void *context, nanos since)
{
    (void)context, (void)since;
}

static void listen_to(void *context, const struct fault *fault, enum fault_news news)
{
    (void)context, (void)news;
    free(rig.told);
    rig.told = fault_copy(fault);
    rig.highest_id = MAX(rig.highest_id, fault->id);
}

static int set_up(void **state)
{
    (void)state;
    memset(&rig, 0, sizeof rig);
    rig.faults = faults_create(listen_to, NULL);
    rig.now = (struct instant){100 * SECOND, 1790000000 * SECOND};
    for (size_t i = 0; i < 2; i++)
        rig.tunnels[i] = faults_add_tunnel(rig.faults, i ? "b" : "a", i,
                                           (struct path_source){NULL, view, retrace});
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    for (size_t i = 0; i < 2; i++)
        faults_remove_tunnel(rig.tunnels[i]);
    faults_destroy(rig.faults);
    free(rig.told);
    return 0;
}

static void pass(unsigned seconds)
{
    for (; seconds > 0; seconds--) {
        rig.now = (struct instant){rig.now.steady + SECOND, rig.now.wall + SECOND};
        faults_review(rig.faults, rig.now);
    }
}

/* Outbound: the second tunnel is a server's. */
static struct incident begin(unsigned tunnel, unsigned slot, enum incident_kind kind,
                             enum cause cause)
{
    struct incident incident = {.id = ++rig.last_incident,
                                .kind = kind,
                                .direction = tunnel,
                                .cause = cause,
                                .start = rig.now.steady,
                                .seen = rig.now.steady,
                                .sent = 1000,
                                .lost = 30};
    faults_note_incident(rig.tunnels[tunnel], slot, &incident);
    return incident;
}

static void end(unsigned tunnel, unsigned slot, struct incident incident)
{
    incident.end = incident.seen = rig.now.steady;
    faults_note_incident(rig.tunnels[tunnel], slot, &incident);
}

static void incidents_that_begin_together_are_one_fault(void **state)
{
    (void)state;
    struct incident first = begin(0, 1, INCIDENT_LOSS, CAUSE_PATH);
    pass(2);
    struct incident second = begin(1, 0, INCIDENT_LOSS, CAUSE_PATH);
    pass(10);
    rig.now.wall += 3600 * SECOND;
    end(0, 1, first);
    pass(2);
    assert_false(rig.told->end);
    end(1, 0, second);
    pass(1);
    assert_int_equal(rig.highest_id, 1);
    assert_true(rig.told->tunnel_count == 2 && rig.told->direction == FAULT_OUT &&
                rig.told->hit_traffic);
    assert_int_equal(rig.told->end - rig.told->start, 14 * SECOND);
    assert_float_equal(fault_loss(rig.told), 0.03, 1e-6);
}

static void other_causes_and_kinds_are_other_faults(void **state)
{
    (void)state;
    begin(0, 0, INCIDENT_LOSS, CAUSE_OWN_LOAD);
    begin(0, 1, INCIDENT_LOSS, CAUSE_PATH);
    begin(1, 1, INCIDENT_OUTAGE, CAUSE_PATH);
    pass(30);
    assert_int_equal(rig.highest_id, 3);
}

static void a_fault_that_returns_within_a_minute_flaps(void **state)
{
    (void)state;
    for (unsigned i = 0; i < 4; i++) {
        struct incident incident = begin(0, 0, INCIDENT_OUTAGE, CAUSE_PATH);
        pass(5);
        end(0, 0, incident);
        pass(i == 2 ? 70 : 10);
        assert_int_equal(rig.told->id, i < 3 ? 1 : 2);
        assert_true(i != 2 || (rig.told->episodes == 3 && rig.told->end));
    }
}

static void a_stop_interrupts_what_is_open_and_ids_go_on(void **state)
{
    (void)state;
    struct fault *stored = fault_create(0);
    stored->id = 41;
    faults_restore(rig.faults, stored);
    free(stored);
    begin(0, 0, INCIDENT_OUTAGE, CAUSE_PATH);
    pass(5);
    faults_finish(rig.faults, rig.now);
    assert_true(rig.told->id == 42 && rig.told->interrupted && rig.told->end == rig.now.wall);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(incidents_that_begin_together_are_one_fault),
        TEST(other_causes_and_kinds_are_other_faults),
        TEST(a_fault_that_returns_within_a_minute_flaps),
        TEST(a_stop_interrupts_what_is_open_and_ids_go_on),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
