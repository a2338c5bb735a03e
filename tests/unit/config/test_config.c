#include "tests/unit/testing.h"

#include <stdlib.h>
#include <string.h>

#include "proxy/config/config.h"
#include "proxy/config/secret.h"
#include "tests/unit/key_files.h"

#define KEYS "private_key_file = a.key\npeer_public_key = " KEY_FILES_B_PUBLIC "\n"
#define OTHER_KEYS "private_key_file = b.key\npeer_public_key = " KEY_FILES_A_PUBLIC "\n"
/* Each takes four lines. */
#define CLIENT "[tunnel t]\nconnect = peer:7000\n" KEYS
#define SERVER "[tunnel t]\nlisten = 0.0.0.0:7000\n" KEYS
#define SECOND_SERVER "[tunnel u]\nlisten = 0.0.0.0:7000\n" OTHER_KEYS
#define KEYLESS "[tunnel t]\nconnect = peer:7000\n"

static struct config_error error;

static struct config *parse(const char *text)
{
    return config_parse("/site/x.ini", text, strlen(text), key_files_open, &error);
}

static struct config *parse_good(const char *text)
{
    struct config *config = parse(text);
    if (!config)
        fail_msg("%s", error.text);
    return config;
}

static void every_key_reaches_its_field(void **state)
{
    (void)state;
    struct config *config = parse_good(
        "[global]\nmetrics = [::1]:9\nrecords = r.jsonl\ncontrol = /run/c\nlog_level = debug\n"
        "memory_limit = 64 MiB\n" SERVER
        "preshared_key_file = b.key\ncipher = chacha20poly1305\nmarks = delay q r\nq_block = 512\n"
        "altmark_period = 1m\nprobe_rate = 7\nhidden_delay = 5ms\ngrease = on\nobserve = 1\n"
        "rekey_after = 3s\ndead_after = 1.5 s\nmtu = 1280\nmax_rate = 10Gbit\ndscp = af41\n"
        "[service s]\ntarget = db:5432\nmax_connections = 3\nidle_timeout = 1h\n"
        "proxy_protocol = yes\n[service u]\ntunnel = t\nprotocol = udp\nlisten = 127.0.0.1:53");
    const struct config_global *global = &config->global;
    assert_true(endpoint_equal(&global->metrics, &(struct endpoint){"::1", 9}));
    assert_string_equal(global->records, "/site/r.jsonl");
    assert_string_equal(global->control, "/run/c");
    assert_false(global->control_is_default);
    assert_int_equal(global->log_level, LOG_DEBUG);
    assert_int_equal(global->memory_limit, 64 * MIB);

    const struct config_tunnel *tunnel = config->tunnels;
    const struct tunnel_settings *settings = &tunnel->settings;
    char text[SECRET_TEXT_SIZE];
    assert_string_equal(secret_encode(settings->private_key, text), KEY_FILES_A_PRIVATE);
    assert_string_equal(secret_encode(settings->preshared_key, text), KEY_FILES_B_PRIVATE);
    assert_string_equal(secret_encode(settings->peer_public_key, text), KEY_FILES_B_PUBLIC);
    assert_true(settings->server && settings->grease && settings->has_targets && tunnel->observe);
    assert_int_equal(settings->cipher, CIPHER_CHACHA20POLY1305);
    assert_int_equal(settings->marks, MARK_DELAY | MARK_Q | MARK_R);
    assert_int_equal(settings->q_log2, 9);
    assert_int_equal(header_period(settings->period_index), 60 * SECOND);
    assert_int_equal(settings->probe_rate, 7);
    assert_int_equal(settings->hidden_delay, 5 * MILLISECOND);
    assert_int_equal(settings->rekey_after, 3 * SECOND);
    assert_int_equal(settings->dead_after, 1500 * MILLISECOND);
    assert_int_equal(settings->mtu, 1280);
    assert_int_equal(settings->max_rate, 10000000000);
    assert_int_equal(settings->dscp, 34);

    const struct config_service *tcp = &config->services[0];
    const struct config_service *udp = &config->services[1];
    assert_true(endpoint_equal(&tcp->address, &(struct endpoint){"db", 5432}));
    assert_true(tcp->protocol == SERVICE_TCP && tcp->proxy_protocol && !tcp->listens);
    assert_int_equal(tcp->max_connections, 3);
    assert_int_equal(tcp->idle_timeout, 3600 * SECOND);
    assert_true(udp->protocol == SERVICE_UDP && udp->listens && udp->max_connections >= 10000);
    assert_int_equal(udp->idle_timeout, CONFIG_UDP_IDLE_TIMEOUT_DEFAULT);
    config_free(config);
}

static void marks_follow_hidden_delay(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        uint16_t marks;
    } cases[] = {
        {CLIENT, MARKS_ALL},
        {CLIENT "marks = ALL", MARKS_ALL},
        {CLIENT "marks = None", 0},
        {CLIENT "marks = \"spin\", 'q',; no l", MARK_SPIN | MARK_Q},
        {CLIENT "hidden_delay = 1ms", MARKS_ALL & ~(MARK_SPIN | MARK_VEC | MARK_T)},
        {CLIENT "marks = all\nhidden_delay = 1ms", MARKS_ALL & ~(MARK_SPIN | MARK_VEC | MARK_T)},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct config *config = parse_good(cases[i].text);
        assert_int_equal(config->tunnels[0].settings.marks, cases[i].marks);
        config_free(config);
    }
}

static void paths_keep_what_is_no_comment(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {CLIENT "[global]\nrecords = -", "-"},
        {CLIENT "[global]\nrecords = ./a#1;2 # c", "/site/a#1;2"},
        {CLIENT "[global]\nrecords = a b; c", "/site/a b"},
        {CLIENT "[global]\nrecords = \"/a ; #b\" ; c", "/a ; #b"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct config *config = parse_good(cases[i][0]);
        assert_string_equal(config->global.records, cases[i][1]);
        config_free(config);
    }
}

static void sections_may_share_what_does_not_collide(void **state)
{
    (void)state;
    struct config *config =
        parse_good("[service s]\ntunnel = u\ntarget = a:1\n" SERVER SECOND_SERVER
                   "[service s]\ntunnel = t\nlisten = 0.0.0.0:7000\n"
                   "[service v6]\ntunnel = t\nlisten = [::1]:7000\n");
    assert_int_equal(config->services[0].tunnel, 1);
    assert_int_equal(config->services[1].tunnel, 0);
    assert_false(config->tunnels[0].settings.has_targets);
    assert_true(config->tunnels[1].settings.has_targets);
    config_free(config);
}

static void the_control_path_follows_the_config(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"/site/a.ini", "/site/a.sock"},
        {"/site/a.conf", "/site/a.conf.sock"},
        {"/a.ini", "/a.sock"},
        {"/etc/marktun/a.ini", "/run/marktun/a.sock"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct config *config =
            config_parse(cases[i][0], CLIENT, strlen(CLIENT), key_files_open, &error);
        assert_non_null(config);
        assert_string_equal(config->global.control, cases[i][1]);
        config_free(config);
    }
}

static const char *const faults[][2] = {
    {"# nothing\n", ":1: there is no [tunnel NAME]"},
    {"mtu = 1400\n", ":1: 'mtu' stands before any section"},
    {"[tunel t]\n", "did you mean 'tunnel'?"},
    {"[tunnel]\n", ":1: [tunnel] needs a name"},
    {"[tunnel a b]\n", ":1: 'a b' is not a name"},
    {"[tunnel t\n", ":1: the section's header lacks its closing"},
    {"[tunnel t] mtu = 1400\n", ":1: only a comment may follow"},
    {"[global]\n# c\n" CLIENT, ":1: [global] is empty"},
    {CLIENT "[service s]\n", ":5: [service s] is empty"},
    {"[global]\nmetrics = off\n[global]\n", ":3: [global] is repeated; the first is on line 1"},
    {CLIENT CLIENT, ":5: [tunnel t] is repeated; the first is on line 1"},
    {CLIENT "CONNECT = a:1", ":5: connect is repeated; the first is on line 2"},
    {CLIENT "mark = q", ":5: unknown key 'mark' in [tunnel t]; did you mean 'marks'?"},
    {CLIENT "rekey-after = 1s", "did you mean 'rekey_after'?"},
    {CLIENT "target = a:1", ":5: target belongs in a [service] section"},
    {CLIENT "listen a:1", ":5: '=' is missing after listen"},
    {CLIENT "marks = spin,\n  q\n", ":6: expected 'key = value' or a [section], not 'q'"},
    {CLIENT "= 1", ":5: expected 'key = value'"},
    {CLIENT "mtu = # c", ":5: mtu has no value"},
    {CLIENT "mtu = \"1400", ":5: mtu: the closing quote is missing"},
    {CLIENT "mtu = '14'00", ":5: mtu: only a comment may follow"},
    {CLIENT "mtu = 1,400", ":5: mtu: '1,400' is not a whole number"},
    {CLIENT "mtu = 575", "must be from 576 to 9000"},
    {CLIENT "mtu = 18446744073709553016", "out of range"},
    {CLIENT "dscp = 64", "must be from 0 to 63"},
    {CLIENT "dead_after = 60", ":5: dead_after: '60' needs a unit"},
    {CLIENT "dead_after = 0", "out of range"},
    {CLIENT "max_rate = 10MB/s", ":5: max_rate: '10MB/s'"},
    {CLIENT "grease = yse", "neither yes nor no; did you mean 'yes'?"},
    {CLIENT "cipher = aes-256-gcm", "did you mean 'aes256gcm'?"},
    {CLIENT "q_block = 100", "not a power of two from 64 to 32768"},
    {CLIENT "altmark_period = 3s", "is not one of 100ms, 200ms"},
    {CLIENT "marks = spn", "did you mean 'spin'?"},
    {CLIENT "marks = spin; q; l", "';' starts a comment"},
    {CLIENT "marks = all, q", "'all' must stand alone"},
    {CLIENT "marks = ,", "the list is empty"},
    {CLIENT "marks = vec", ":5: marks: 'vec' needs 'spin'"},
    {CLIENT "marks = t", "'t' needs 'spin'"},
    {CLIENT "marks = r, l", "'r' needs 'q'"},
    {CLIENT "marks = double", "'double' needs 'altmark'"},
    {CLIENT "hidden_delay = 1ms\nmarks = spin delay t", ":6: marks: spin, t would give away"},
    {CLIENT "hidden_delay = 501ms", "500"},
    {CLIENT "listen = a:1", ":5: [tunnel t] has both connect and listen"},
    {"[tunnel t]\n" KEYS, ":1: [tunnel t] needs either connect or listen"},
    {"[tunnel t]\nlisten = a:70000", ":2: listen: 'a:70000': the port must be"},
    {KEYLESS, ":1: [tunnel t] lacks private_key_file"},
    {KEYLESS "private_key_file = a.key", ":1: [tunnel t] lacks peer_public_key"},
    {KEYLESS "private_key_file = ~/a.key", "'~' is not expanded"},
    {KEYLESS "peer_public_key = b.pub", ":3: peer_public_key is not a key"},
    {KEYLESS "private_key_file = b.key\npeer_public_key = " KEY_FILES_B_PUBLIC,
     ":4: peer_public_key is this end's own public key"},
    {KEYLESS "private_key_file = a.key\npeer_public_key = " KEY_FILES_A_PRIVATE,
     ":4: peer_public_key is the key in private_key_file"},
    {KEYLESS "private_key_file = a.key\n"
             "peer_public_key = AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=",
     ":4: peer_public_key is not a valid public key"},
    {CLIENT "preshared_key_file = c.key", ":5: preshared_key_file: cannot read '/site/c.key': No"},
    {CLIENT "preshared_key_file = empty.key", "it holds no key"},
    {CLIENT "preshared_key_file = zero.key", "all zeros"},
    {CLIENT "preshared_key_file = a.key", "one of the tunnel's other keys"},
    {CLIENT "[global]\nrecords = yes", ":6: records takes a path, not 'yes'"},
    {CLIENT "[global]\nmemory_limit = 256", "must be from 4MiB"},
    {CLIENT "[global]\nlog_level = warn", "did you mean 'warning'?"},
    {SERVER "[tunnel u]\nlisten = 0.0.0.0:7000\n" KEYS, ":8: [tunnel u] has the same address"},
    {SERVER "[tunnel u]\nlisten = 127.0.0.1:7000\n" OTHER_KEYS, ":6: UDP port 7000 is taken"},
    {SERVER "[service s]\nprotocol = udp\nlisten = 127.0.0.1:7000", ":7: UDP port 7000 is taken"},
    {CLIENT "[service s]\nlisten = [::1]:1\n[service r]\nlisten = [0::0]:1",
     ":8: TCP port 1 is taken: [service s] listens on [::1]:1 (line 6)"},
    {CLIENT "[service s]\nlisten = a:1\n[global]\nmetrics = A:1", ":8: TCP port 1 is taken"},
    {CLIENT "[service s]\ntarget = a:1\n[service s]\ntarget = a:2", ":7: [service s] is repeated"},
    {CLIENT "[service s]\nlisten = a:9-8", ":6: listen: 'a:9-8': a range starts with its lowest"},
    {CLIENT "[service s]\ntarget = a:9-65536", "from 1 to 65535"},
    {CLIENT "[service s]\nlisten = a:1-9\n[service q]\nlisten = b:2\n[service r]\nlisten = a:9-20",
     ":10: TCP port 9 is taken: [service s] listens on a:1-9"},
    {CLIENT "[service s]\nintercept = 10.0.0.0/8", ":6: intercept needs ports"},
    {CLIENT "[service s]\nallow = 10.0.0.1/8", "bits set beyond the length"},
    {CLIENT "[service s]\nallow = ::/129", "from 0 to 128"},
    {CLIENT "[service s]\nallow = 10.0.0.0/8;11.0.0.0/8", "from 0 to 32"},
    {CLIENT "[service s]\nallow = ::1\nports = 21 ; 22", ":7: ports: ';': write a port"},
    {CLIENT "[service s]\nlisten = a:1 - 9\n[service r]\nlisten = a:9", "listens on a:1-9"},
    {CLIENT "[service s]\nallow = ::1; 2 hosts\nports = 21; ftp\non_stop = block", ":8: on_stop"},
    {CLIENT "[service s]\nallow = db.example", "write a prefix"},
    {CLIENT "[service s]\nallow = 10.0.0.0/8, ::ffff:10.0.0.0/104", "listed twice"},
    {CLIENT "[service s]\nallow = ::1\nports = 1, 0", ":7: ports: '0': write a port"},
    {CLIENT "[service s]\nallow = ::1\ntarget = a:1", "one stands in place of the other"},
    {CLIENT "[service s]\nallow = ::1\nintercept = ::2", "one belongs in the other site's"},
    {CLIENT "[service s]\ntarget = a:1\nports = 1", ":7: ports belongs with intercept or allow"},
    {CLIENT "[service s]\ntarget = a:1\nkeep_source = ::2", ":7: keep_source belongs with allow"},
    {CLIENT "[service s]\nallow = ::1\nports = 1\non_stop = block", ":8: on_stop belongs with"},
    {CLIENT
     "[service s]\nintercept = ::2\nports = 1 - 5\n[service r]\nintercept = ::2/128\nports = 5",
     ":9: intercept: ::2/128 is taken"},
    {CLIENT "[service s]\nprotocol = tcp", ":5: [service s] needs either listen or target"},
    {CLIENT "[service s]\ntarget = a:1\ntunnel = T", ":7: tunnel: there is no [tunnel T]; did"},
    {SERVER SECOND_SERVER "[service s]\ntarget = a:1", ":9: [service s] needs 'tunnel = NAME'"},
    {CLIENT "[service s]\nlisten = a:1\nproxy_protocol = yes", ":7: proxy_protocol belongs"},
    {CLIENT "[service s]\ntarget = a:1\nprotocol = udp\nproxy_protocol = yes", "TCP only"},
    {CLIENT "[service s]\ntarget = a:1\nprotocol = udp\nidle_timeout = 0", ":8: idle_timeout"},
    {CLIENT "\n\x1b[2J", ":6: this is not text"},
};

static void faults_name_line_and_cause(void **state)
{
    (void)state;
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        if (parse(faults[i][0]))
            fail_msg("accepted:\n%s", faults[i][0]);
        if (strncmp(error.text, "/site/x.ini:", 12) != 0 || !strstr(error.text, faults[i][1]))
            fail_msg("expected \"%s\", got \"%s\"", faults[i][1], error.text);
    }
}

static void assert_stays_hidden(const char *before, const char *key, const char *after)
{
    char text[1024];
    snprintf(text, sizeof text, "%s%s%s", before, key, after);
    struct config *config = parse(text);
    char shown[4096] = "";
    FILE *out = fmemopen(shown, sizeof shown, "w");
    if (config)
        config_print(config, out);
    else
        fputs(error.text, out);
    fclose(out);
    config_free(config);
    for (size_t at = 0; at + 12 <= strlen(key); at++) {
        if (memmem(shown, strlen(shown), key + at, 12))
            fail_msg("%s\nshows its key:\n%s", text, shown);
    }
}

static void a_misplaced_key_is_never_shown(void **state)
{
    (void)state;
    static const char *const places[][2] = {
        {"", "\n"},
        {CLIENT, "\n"},
        {"[", "]\n"},
        {"[tunnel ", "]\nconnect = a:1\n" KEYS},
        {"[tunnel t]\nconnect = ", "\n" KEYS},
        {KEYLESS "private_key_file = a.key\npeer_public_key = ", "\n"},
        {KEYLESS "private_key_file = ", "\npeer_public_key = " KEY_FILES_B_PUBLIC},
        {KEYLESS "private_key_file ", "\n"},
        {CLIENT "private_key = ", "\n"},
        {CLIENT "preshared_key_file = \"", "\"\n"},
        {CLIENT "marks = q, ", "\n"},
        {CLIENT "mtu = 1400", "\n"},
        {CLIENT "[global]\nrecords = ", "\n"},
        {CLIENT "[service s]\ntarget = a:1\ntunnel = ", "\n"},
    };
    for (int round = 0; round < 200; round++) {
        uint8_t key[KEY_SIZE];
        char text[SECRET_TEXT_SIZE];
        secret_generate(key);
        secret_encode(key, text);
        if (round % 2)
            *strchr(text, '=') = '\0';
        for (size_t i = 0; i < COUNT_OF(places); i++)
            assert_stays_hidden(places[i][0], text, places[i][1]);
    }
}

int main(void)
{
    testing_seed_sodium(1);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_key_reaches_its_field),
        cmocka_unit_test(marks_follow_hidden_delay),
        cmocka_unit_test(paths_keep_what_is_no_comment),
        cmocka_unit_test(sections_may_share_what_does_not_collide),
        cmocka_unit_test(the_control_path_follows_the_config),
        cmocka_unit_test(faults_name_line_and_cause),
        cmocka_unit_test(a_misplaced_key_is_never_shown),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
