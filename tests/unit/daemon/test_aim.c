/* Where a port of a range is dialled, also between two turns of a reload. */
#include "tests/unit/testing.h"

#include "proxy/services/requests.h"

/* The service's resolver has the first target, and its config the second, with ten ports. */
static uint16_t aimed_port(const char *resolved, const char *configured, uint16_t index)
{
    struct config_service config = {.further_ports = 9};
    struct service service = {.config = &config};
    struct address known;
    assert_null(endpoint_parse(&service.target.endpoint, resolved));
    assert_null(endpoint_parse(&config.address, configured));
    assert_true(
        address_from_text(&known, service.target.endpoint.host, service.target.endpoint.port));
    struct request request = {.addressing = {ADDRESSING_RANGE, index, MAX(index, 9)}};
    struct address aim = service_aim(&service, &request, &known);
    assert_true(address_same_host(&aim, &known));
    return address_port(&aim);
}

static void no_index_leaves_the_range(void **state)
{
    (void)state;
    assert_int_equal(aimed_port("192.0.2.1:100", "192.0.2.1:100", 9), 109);
    assert_int_equal(aimed_port("192.0.2.1:100", "192.0.2.1:100", 10), 0);
}

static void the_new_ports_are_not_dialled_on_the_old_host(void **state)
{
    (void)state;
    assert_int_equal(aimed_port("192.0.2.1:100", "192.0.2.1:20", 2), 22);
    assert_int_equal(aimed_port("192.0.2.1:100", "192.0.2.2:20", 2), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_index_leaves_the_range),
        cmocka_unit_test(the_new_ports_are_not_dialled_on_the_old_host),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
