/* A snapshot of many tunnels is taken in slices, and is of one config whatever happens between. */
#include "common/clock.h"
#include "proxy/monitor/snapshot.h"
#include "tests/unit/testing.h"

static struct proxy_facts proxy;
static size_t visits;

static void tell_proxy(void *context, struct proxy_facts *facts)
{
    (void)context;
    *facts = proxy;
}

/* Each takes longer than a slice may, and tells its place and its config's number. */
static void tell_tunnel(void *context, size_t index,
                        void (*visit)(void *, const struct tunnel_facts *), void *visitor)
{
    (void)context;
    assert_true(index < proxy.tunnel_count);
    for (nanos end = clock_steady() + MILLISECOND; clock_steady() < end;)
        continue;
    visits++;
    visit(visitor, &(struct tunnel_facts){.name = "t",
                                          .address = "",
                                          .status.reason = "",
                                          .socket_drops = index,
                                          .unknown_services = proxy.generation});
}

static void tell_service(void *context, size_t index,
                         void (*visit)(void *, const struct service_facts *), void *visitor)
{
    (void)context;
    assert_true(index < proxy.service_count);
    visit(visitor, &(struct service_facts){.name = "s", .tunnel = "t", .address = ""});
}

static const struct facts_source source = {
    .proxy = tell_proxy, .tunnel = tell_tunnel, .service = tell_service};

static void finish_and_check(struct snapshot *snapshot)
{
    for (bool whole = false; !whole;) {
        visits = 0;
        whole = snapshot_take_slice(&snapshot, &source, true);
        assert_in_range(visits, 0, 1);
    }
    assert_int_equal(snapshot->tunnel_count, proxy.tunnel_count);
    assert_int_equal(snapshot->service_count, proxy.service_count);
    for (size_t i = 0; i < snapshot->tunnel_count; i++) {
        assert_int_equal(snapshot->tunnels[i].facts.socket_drops, i);
        assert_int_equal(snapshot->tunnels[i].facts.unknown_services, proxy.generation);
    }
    snapshot_free(snapshot);
}

static void a_slice_ends_when_its_time_is_up(void **state)
{
    (void)state;
    proxy = (struct proxy_facts){.tunnel_count = 5, .service_count = 7};
    finish_and_check(NULL);
}

static void a_reload_between_slices_starts_it_again(void **state)
{
    (void)state;
    for (size_t after = 1; after <= 9; after += 8) {
        proxy = (struct proxy_facts){.tunnel_count = 5, .service_count = 2};
        struct snapshot *snapshot = NULL;
        assert_false(snapshot_take_slice(&snapshot, &source, true));
        assert_false(snapshot_take_slice(&snapshot, &source, true));
        proxy =
            (struct proxy_facts){.tunnel_count = after, .service_count = after, .generation = 1};
        finish_and_check(snapshot);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_slice_ends_when_its_time_is_up),
        cmocka_unit_test(a_reload_between_slices_starts_it_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
