#include "tests/unit/testing.h"

#include <string.h>

#include "common/endpoint.h"

static void reads_and_normalizes(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"192.0.2.1:1", "192.0.2.1:1"},
        {"DB.Example.NET.:65535", "db.example.net.:65535"},
        {"[2001:DB8:0:0::1]:080", "[2001:db8::1]:80"},
        {"unix:5432", "unix:5432"},
        {"udp:53", "udp:53"},
        {"[fe80::1%Eth0]:7", "[fe80::1%Eth0]:7"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct endpoint endpoint;
        char text[ENDPOINT_TEXT_SIZE];
        assert_null(endpoint_parse(&endpoint, cases[i][0]));
        assert_string_equal(endpoint_format(&endpoint, text), cases[i][1]);
    }
}

static void names_the_cause(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"7000", "HOST:PORT"},
        {":7000", "host is missing"},
        {"a:", "1 to 65535"},
        {"a:0", "1 to 65535"},
        {"a:65536", "1 to 65535"},
        {"a:18446744073709551617", "1 to 65535"},
        {"a:-1", "1 to 65535"},
        {"a:80 81", "1 to 65535"},
        {"::1:80", "brackets"},
        {"[::1:80", "closing"},
        {"[::1]80", "HOST:PORT"},
        {"[a]:80", "IPv6"},
        {"[fe80::1%]:80", "%"},
        {"10.1:80", "four numbers"},
        {"010.0.0.1:80", "zeros"},
        {"256.0.0.1:80", "four numbers"},
        {"a..b:80", "each part"},
        {"a b:80", "only letters"},
        {"tcp://a:80", "scheme"},
        {"udp:127.0.0.1:53", "without the protocol"},
        {"TCP6:[::1]:53", "without the protocol"},
        {"udp a:53", "without the protocol"},
        {"a:53/udp", "without the protocol"},
        {"a:1, b:2", "only one address"},
        {"a:1 b:2", "only one address"},
        {"[::1]:1;[::2]:2", "only one address"},
        {"a:1,2", "only one address"},
        {"2001:db8::1", "brackets"},
        {"fe80::1%eth0:80", "brackets"},
        {"1:2:3:4:5:6:7:8:80", "brackets"},
        {"8080:a:80", "more than one ':'"},
        {"x::80", "more than one ':'"},
        {"me@a:22", "without a user"},
        {"a:80/x", "a path"},
        {"10.0.0.0/8:80", "prefix length"},
        {"/run/a.sock", "unix:PATH"},
        {"unix:/run/a", "only a TCP service"},
        {"a:80-90", "not a range"},
        {"*:80", "0.0.0.0 is every"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct endpoint endpoint;
        const char *cause = endpoint_parse(&endpoint, cases[i][0]);
        if (!cause || !strstr(cause, cases[i][1]))
            fail_msg("%s: %s", cases[i][0], cause ? cause : "accepted");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_and_normalizes),
        cmocka_unit_test(names_the_cause),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
