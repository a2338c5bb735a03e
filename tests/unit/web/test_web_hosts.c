#include <string.h>

#include "proxy/web/hosts.h"
#include "tests/unit/testing.h"

static bool is_ours(const char *header, const char *listener_text)
{
    struct endpoint listener;
    struct endpoint listed[2];
    assert_null(endpoint_parse(&listener, listener_text));
    assert_null(endpoint_parse_host(&listed[0], "NOC.example.net"));
    assert_null(endpoint_parse_host(&listed[1], "2001:db8:0::7"));
    return web_host_is_ours(header, &listener, &(struct peer_list){listed, COUNT_OF(listed)});
}

static void own_names_pass_with_any_port(void **state)
{
    (void)state;
    static const char *const headers[] = {
        "192.0.2.1:9508",   "192.0.2.1",       "localhost:8080", "LocalHost.",
        "127.0.0.1:1",      "[::1]:9508",      "[::1]",          "noc.example.net:443",
        "noc.example.net.", "[2001:db8::7]:80"};
    for (size_t i = 0; i < COUNT_OF(headers); i++) {
        if (!is_ours(headers[i], "192.0.2.1:9508"))
            fail_msg("%s was refused", headers[i]);
    }
    assert_true(is_ours("ams.example.net", "ams.example.net:9508"));
}

static void other_names_are_refused_wherever_it_listens(void **state)
{
    (void)state;
    static const char *const listeners[] = {"127.0.0.1:9508", "0.0.0.0:9508", "[::]:9508",
                                            "ams.example.net:9508"};
    char longest[2000] = "localhost";
    memset(longest + strlen(longest), 'a', sizeof longest / 2);
    const char *const headers[] = {NULL,
                                   "",
                                   ":",
                                   ".",
                                   "[",
                                   "[]",
                                   "evil.test",
                                   "evil.test:9508",
                                   "localhost.evil.test",
                                   "127.0.0.1.evil.test",
                                   "noc.example.net.evil.test",
                                   "noc.example",
                                   "xnoc.example.net",
                                   "localhost@evil.test",
                                   "localhost:80@evil.test",
                                   "localhost, evil.test",
                                   "localhost:x",
                                   longest};
    for (size_t i = 0; i < COUNT_OF(listeners) * COUNT_OF(headers); i++) {
        if (is_ours(headers[i % COUNT_OF(headers)], listeners[i / COUNT_OF(headers)]))
            fail_msg("%s passed", headers[i % COUNT_OF(headers)]);
    }
}

static void other_numbers_pass_only_where_the_address_is_left_open(void **state)
{
    (void)state;
    assert_false(is_ours("192.0.2.9:9508", "127.0.0.1:9508"));
    assert_false(is_ours("[2001:db8::9]", "192.0.2.1:9508"));
    assert_true(is_ours("192.0.2.9:9508", "0.0.0.0:9508"));
    assert_true(is_ours("[2001:db8::9]", "[::]:9508"));
    assert_true(is_ours("192.0.2.9", "ams.example.net:9508"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(own_names_pass_with_any_port),
        cmocka_unit_test(other_names_are_refused_wherever_it_listens),
        cmocka_unit_test(other_numbers_pass_only_where_the_address_is_left_open),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
