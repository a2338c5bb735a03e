#include "tests/unit/testing.h"

#include <string.h>

#include "proxy/config/config.h"
#include "tests/unit/key_files.h"

#define KEY(letter) letter "QEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQEBAQE="
/* Each takes three lines. */
#define MESH "[mesh]\nsite = fra\nprivate_key_file = a.key\n"
#define SITE(name, address, key) "[site " name "]\naddress = " address "\npublic_key = " key "\n"
#define FRA SITE("fra", "fra.example:7001", KEY_FILES_A_PUBLIC)
#define AMS SITE("ams", "ams.example:7000", KEY("A"))
#define LON SITE("lon", "lon.example:7002", KEY("B"))
#define THREE MESH LON AMS FRA /* 12 lines */

static struct config_error error;

static struct config *parse(const char *text)
{
    return config_parse("/x.ini", text, strlen(text), key_files_open, &error);
}

static struct config *parse_good(const char *text)
{
    struct config *config = parse(text);
    if (!config)
        fail_msg("%s", error.text);
    return config;
}

static void the_first_of_a_pair_dials_unless_the_second_has_no_address(void **state)
{
    (void)state;
    struct config *config = parse_good(THREE SITE("nat", "none", KEY("C")));
    assert_int_equal(config->tunnel_count, 3);
    const struct config_tunnel *tunnels = config->tunnels;
    assert_string_equal(tunnels[0].settings.name, "ams-fra");
    assert_string_equal(tunnels[1].settings.name, "fra-lon");
    assert_string_equal(tunnels[2].settings.name, "fra-nat");
    assert_true(tunnels[0].settings.server && !tunnels[1].settings.server &&
                tunnels[2].settings.server);
    assert_int_equal(tunnels[0].address.port, 7001);
    assert_true(endpoint_equal(&tunnels[1].address, &(struct endpoint){"lon.example", 7002}));
    assert_string_equal(tunnels[1].peer_site, "lon");
    assert_int_equal(tunnels[1].settings.paths, 8);
    assert_true(tunnels[1].settings.trace);
    assert_int_equal(config->mesh.site_count, 4);
    config_free(config);

    config =
        parse_good(MESH AMS SITE("fra", "none", KEY_FILES_A_PUBLIC) SITE("nat", "none", KEY("C")));
    assert_int_equal(config->tunnel_count, 1);
    assert_false(config->tunnels[0].settings.server);
    config_free(config);
}

static void a_site_may_be_alone(void **state)
{
    (void)state;
    struct config *config = parse_good(MESH FRA);
    assert_int_equal(config->tunnel_count, 0);
    config_free(config);
}

static void a_pair_overrides_the_mesh_and_each_end_takes_its_own_keys(void **state)
{
    (void)state;
    struct config *config =
        parse_good(MESH "marks = q\nmtu = 1400\nbind = eth1\nlisten = 10.0.0.1:9\n" LON AMS FRA
                        "[tunnel fra-lon]\nmarks = none\nconnect = other:1\nlisten = 0.0.0.0:1\n"
                        "[tunnel ams-lon]\nmarks = l\n"
                        "[tunnel old]\nconnect = old:1\nprivate_key_file = a.key\npeer_public_key "
                        "= " KEY_FILES_B_PUBLIC);
    assert_int_equal(config->tunnel_count, 3);
    const struct config_tunnel *ams = &config->tunnels[0];
    const struct config_tunnel *lon = &config->tunnels[1];
    const struct config_tunnel *old = &config->tunnels[2];
    assert_true(ams->settings.marks == MARK_Q && ams->bind.count == 0 && ams->address.port == 9);
    assert_true(lon->settings.marks == 0 && lon->bind.count == 1 && lon->settings.mtu == 1400);
    assert_string_equal(lon->address.host, "other");
    assert_true(old->settings.marks == MARKS_ALL && old->settings.paths == 1 && !*old->peer_site);
    config_free(config);
}

static void each_site_takes_its_part_of_a_service(void **state)
{
    (void)state;
    struct config *config = parse_good(
        THREE
        "[service here]\nsite = fra\nlisten = 127.0.0.1:1\ntarget = db:2\nproxy_protocol = yes\n"
        "[service few]\nsite = fra\nfrom = lon\nintercept = 10.0.0.0/8\nallow = 10.1.0.0/16\nports "
        "= 5\n"
        "[service there]\nsite = lon\nlisten = 127.0.0.1:1\ntarget = db:2\nproxy_protocol = yes\n"
        "[service barred]\nsite = lon\nfrom = ams\nlisten = 127.0.0.1:1\ntarget = db:2\n");
    assert_int_equal(config->service_count, 4);
    const struct config_service *services = config->services;
    for (size_t i = 0; i < 2; i++)
        assert_true(services[i].tunnel == i && !services[i].listens && services[i].proxy_protocol &&
                    services[i].address.port == 2);
    assert_true(services[2].tunnel == 1 && services[2].allow.count == 1 &&
                services[2].intercept.count == 0 && services[2].ports.count == 1);
    assert_string_equal(services[3].name, "there");
    assert_true(services[3].tunnel == 1 && services[3].listens && services[3].address.port == 1);
    config_free(config);
}

static void errors_name_the_line_that_the_user_wrote(void **state)
{
    (void)state;
    static const struct {
        const char *text, *expected;
    } cases[] = {
        {AMS, ":1: [site ams] needs a [mesh]"},
        {MESH AMS, ":2: site: there is no [site fra]"},
        {"[mesh]\nsite = fra\n" FRA, ":1: [mesh] lacks private_key_file"},
        {MESH "connect = a:1\n" FRA, ":4: connect has no place"},
        {MESH "hidden_delay = 5ms\nmarks = spin\n" FRA LON, ":5: marks: spin would give away"},
        {MESH SITE("fra", "f:1", KEY("A")), ":6: public_key of [site fra] does not match"},
        {MESH SITE("fra", "f:1", KEY_FILES_A_PRIVATE), ":6: public_key is this site's private key"},
        {THREE MESH, ":13: [mesh] is repeated"},
        {THREE AMS, ":13: [site ams] is repeated; the first is on line 7"},
        {THREE "[site nyc]\naddress = n:1\n", ":13: [site nyc] lacks public_key"},
        {THREE SITE("nyc", "n:1", KEY("C") "," KEY("A")),
         ":15: public_key: [site ams] has the same"},
        {THREE SITE("nyc", "AMS.example:7000", KEY("C")), ":14: address: [site ams] has the same"},
        {THREE SITE("nyc", "0.0.0.0:1", KEY("C")), ":14: address: give the one"},
        {THREE SITE("nyc", "n:1", KEY_FILES_A_PRIVATE),
         ":15: public_key is the key in private_key_file"},
        {THREE SITE("ams-fra", "n:1", KEY("C")) SITE("fra-lon", "n:2", KEY("D")),
         ":13: the tunnel between ams-fra and lon would be named ams-fra-lon"},
        {THREE SITE("a-name-that-is-so-long-that-it-leaves-no-room-for-another-one", "n:1",
                    KEY("C")),
         ":13: the names of"},
        {THREE "[tunnel lon-fra]\nmarks = q\n",
         ":13: a pair's tunnel names its sites in sorted order: write [tunnel fra-lon]"},
        {THREE "[tunnel fra-nyc]\nmarks = q\n", ":13: [tunnel fra-nyc] names no two sites"},
        {THREE "[tunnel ams-lon]\nmarks = q\n[tunnel ams-lon]\nmtu = 900\n",
         ":15: [tunnel ams-lon] is repeated"},
        {THREE "[tunnel fra-lon]\npeer_public_key = " KEY("C"),
         ":14: peer_public_key: [tunnel fra-lon] is a tunnel of the mesh"},
        {THREE "[service s]\nlisten = a:1\n", ":13: [service s] needs 'site = NAME'"},
        {THREE "[service s]\nlisten = a:1\nfrom = ams\n", ":15: from belongs with"},
        {THREE "[service s]\nsite = lno\n",
         ":14: site: there is no [site lno]; did you mean 'lon'?"},
        {THREE "[service s]\nsite = lon\nfrom = ams, nyc\n", ":15: from: there is no [site nyc]"},
        {THREE "[service s]\nsite = lon\ntunnel = fra-lon\n",
         ":15: [service s] has both site and tunnel"},
        {THREE "[service s]\nsite = lon\ntarget = a:1\n",
         ":15: [service s] has target but no listen"},
        {THREE "[service s]\nsite = lon\nlisten = a:1-3\ntarget = a:1\n",
         ":16: target and listen must be equally long"},
        {THREE "[service s]\nsite = lon\nprotocol = udp\nlisten = a:7001\ntarget = a:1\n",
         ":16: UDP port 7001 is taken: [tunnel ams-fra]"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_null(parse(cases[i].text));
        if (!strstr(error.text, cases[i].expected))
            fail_msg("expected %s, not %s", cases[i].expected, error.text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_first_of_a_pair_dials_unless_the_second_has_no_address),
        cmocka_unit_test(a_site_may_be_alone),
        cmocka_unit_test(a_pair_overrides_the_mesh_and_each_end_takes_its_own_keys),
        cmocka_unit_test(each_site_takes_its_part_of_a_service),
        cmocka_unit_test(errors_name_the_line_that_the_user_wrote),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
