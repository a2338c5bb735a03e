#include "tests/unit/testing.h"

#include <jansson.h>
#include <sodium.h>
#include <string.h>

#include "common/prng.h"
#include "proxy/crypto/cookie.h"
#include "proxy/crypto/noise.h"
#include "proxy/crypto/replay.h"

struct blob {
    uint8_t bytes[256];
    size_t size;
};

static struct blob from_hex(const json_t *string)
{
    struct blob blob;
    assert_int_equal(sodium_hex2bin(blob.bytes, sizeof blob.bytes, json_string_value(string),
                                    json_string_length(string), NULL, &blob.size, NULL),
                     0);
    return blob;
}

static struct blob field(const json_t *object, const char *name)
{
    return from_hex(json_object_get(object, name));
}

static struct keypair pair_in(const json_t *vector, const char *name)
{
    struct keypair pair;
    struct blob secret = field(vector, name);
    keypair_from_private(&pair, secret.bytes);
    return pair;
}

static void check_transport(const json_t *messages, const struct noise *sender,
                            const struct noise *receiver)
{
    uint8_t sealing[2][KEY_SIZE];
    uint8_t opening[2][KEY_SIZE];
    noise_split(sender, sealing[0], sealing[1]);
    noise_split(receiver, opening[0], opening[1]);
    assert_int_equal(json_array_size(messages), 6);
    for (size_t i = 2; i < json_array_size(messages); i++) {
        struct blob plain = field(json_array_get(messages, i), "payload");
        struct blob expected = field(json_array_get(messages, i), "ciphertext");
        struct cipher *seal = cipher_create(CIPHER_CHACHA20POLY1305, sealing[i % 2]);
        struct cipher *open = cipher_create(CIPHER_CHACHA20POLY1305, opening[i % 2]);
        struct blob packet = plain;
        cipher_seal(seal, i / 2 - 1, packet.bytes, 0, expected.size);
        assert_memory_equal(packet.bytes, expected.bytes, expected.size);
        assert_true(cipher_open(open, i / 2 - 1, expected.bytes, 0, expected.size, packet.bytes));
        assert_memory_equal(packet.bytes, plain.bytes, plain.size);
        cipher_destroy(seal);
        cipher_destroy(open);
    }
}

static void the_handshake_matches_the_published_vector(void **state)
{
    (void)state;
    json_t *file = json_load_file(testing_data_path("noise-ikpsk2.json"), 0, NULL);
    const json_t *vector = json_array_get(json_object_get(file, "vectors"), 0);
    const json_t *messages = json_object_get(vector, "messages");
    struct keypair statics[] = {pair_in(vector, "init_static"), pair_in(vector, "resp_static")};
    struct keypair ephemerals[] = {pair_in(vector, "init_ephemeral"),
                                   pair_in(vector, "resp_ephemeral")};
    struct blob prologue = field(vector, "init_prologue");
    struct blob psk = from_hex(json_array_get(json_object_get(vector, "init_psks"), 0));
    struct noise ends[2];
    noise_start(&ends[0], prologue.bytes, prologue.size, statics[1].public_key);
    noise_start(&ends[1], prologue.bytes, prologue.size, statics[1].public_key);

    for (size_t i = 0; i < 2; i++) {
        struct blob plain = field(json_array_get(messages, i), "payload");
        struct blob expected = field(json_array_get(messages, i), "ciphertext");
        uint8_t message[256];
        uint8_t payload[256];
        if (i == 0) {
            assert_true(noise_write_initiation(&ends[0], &statics[0], &ephemerals[0], plain.bytes,
                                               plain.size, message));
            assert_true(noise_read_initiation(&ends[1], &statics[1], message, payload, plain.size));
            assert_memory_equal(ends[1].remote_static, statics[0].public_key, KEY_SIZE);
        } else {
            assert_true(noise_write_response(&ends[1], &ephemerals[1], psk.bytes, plain.bytes,
                                             plain.size, message));
            assert_true(noise_read_response(&ends[0], &statics[0], psk.bytes, message, payload,
                                            plain.size));
        }
        assert_memory_equal(message, expected.bytes, expected.size);
        assert_memory_equal(payload, plain.bytes, plain.size);
    }
    struct blob hash = field(vector, "handshake_hash");
    assert_memory_equal(ends[0].hash, hash.bytes, KEY_SIZE);
    check_transport(messages, &ends[0], &ends[1]);
    json_decref(file);
}

static void a_key_of_low_order_is_refused(void **state)
{
    (void)state;
    struct keypair local;
    keypair_generate(&local);
    const uint8_t low_order[KEY_SIZE] = {1};
    struct noise noise;
    uint8_t message[NOISE_INITIATION_OVERHEAD];
    noise_start(&noise, low_order, 0, low_order);
    assert_false(noise_write_initiation(&noise, &local, &local, low_order, 0, message));
}

static void check_pair(struct cipher *seal, struct cipher *open)
{
    static uint8_t plain[9000];
    static uint8_t packet[9000];
    static uint8_t out[9000];
    for (size_t size = 32; size <= sizeof packet; size += size < 1600 ? 1 : 97) {
        uint64_t counter = prng_mix(size);
        randombytes_buf(plain, size);
        memcpy(packet, plain, size);
        cipher_seal(seal, counter, packet, 16, size);
        assert_memory_equal(packet, plain, 16);
        assert_true(size < 48 || memcmp(packet + 16, plain + 16, 16) != 0);
        assert_true(cipher_open(open, counter, packet, 16, size, out));
        assert_memory_equal(out, plain + 16, size - 32);
        assert_false(cipher_open(open, counter ^ UINT64_C(1) << size % 64, packet, 16, size, out));
        packet[counter % size] ^= 1;
        assert_false(cipher_open(open, counter, packet, 16, size, out));
    }
    assert_false(cipher_open(open, 0, packet, 16, 31, out));
}

static void a_cipher_opens_only_what_it_sealed(void **state)
{
    (void)state;
    const uint8_t key[KEY_SIZE] = {1, 2, 3};
    for (enum cipher_kind kind = CIPHER_CHACHA20POLY1305; kind <= CIPHER_AES256GCM; kind++) {
        if (!cipher_available(kind))
            continue;
        struct cipher *seal = cipher_create(kind, key);
        struct cipher *open = cipher_create(kind, key);
        check_pair(seal, open);
        cipher_destroy(seal);
        cipher_destroy(open);
    }
}

static void the_replay_window_agrees_with_a_full_record(void **state)
{
    (void)state;
    static bool seen[1 << 22];
    struct replay replay = {0};
    struct prng prng = prng_seeded(1);
    for (uint64_t next = 0; next < sizeof seen - 30000;) {
        uint64_t reach = prng_below(&prng, 1000) ? 100 : 20000;
        uint64_t back = prng_below(&prng, 2) ? prng_below(&prng, 10000) : 0;
        uint64_t number = next + prng_below(&prng, reach);
        number -= MIN(number, back);
        bool is_new = !seen[number] && number + REPLAY_WINDOW >= next;
        assert_int_equal(replay_is_new(&replay, number), is_new);
        if (is_new) {
            replay_accept(&replay, number);
            seen[number] = true;
            next = MAX(next, number + 1);
        }
    }
}

static void a_cookie_holds_for_one_address_and_two_minutes(void **state)
{
    (void)state;
    struct cookie_keys keys;
    cookie_keys_derive(&keys, (const uint8_t[KEY_SIZE]){9});
    struct cookie_jar jar = {0};
    struct address sender = address_from_bytes((const uint8_t[]){192, 0, 2, 1}, 4, 1);
    struct address other = address_from_bytes((const uint8_t[]){192, 0, 2, 1}, 4, 2);
    uint8_t cookie[COOKIE_SIZE];
    uint8_t packet[100] = {0};
    cookie_make(&jar, &sender, SECOND, cookie);
    cookie_sign(&keys, cookie, packet, sizeof packet);
    assert_true(cookie_check_first(&keys, packet, sizeof packet));

    cookie_make(&jar, &sender, COOKIE_LIFETIME, cookie);
    assert_true(cookie_check_second(cookie, packet, sizeof packet));
    cookie_make(&jar, &other, COOKIE_LIFETIME, cookie);
    assert_false(cookie_check_second(cookie, packet, sizeof packet));
    cookie_make(&jar, &sender, SECOND + COOKIE_LIFETIME, cookie);
    assert_false(cookie_check_second(cookie, packet, sizeof packet));

    uint8_t sealed[COOKIE_SEALED_SIZE];
    uint8_t opened[COOKIE_SIZE];
    const uint8_t *first_mac = packet + sizeof packet - COOKIE_MACS_SIZE;
    cookie_seal(&keys, cookie, first_mac, sealed);
    assert_true(cookie_open(&keys, sealed, first_mac, opened));
    assert_memory_equal(opened, cookie, COOKIE_SIZE);
    assert_false(cookie_open(&keys, sealed, packet, opened));
}

int main(void)
{
    testing_seed_sodium(1);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_handshake_matches_the_published_vector),
        cmocka_unit_test(a_key_of_low_order_is_refused),
        cmocka_unit_test(a_cipher_opens_only_what_it_sealed),
        cmocka_unit_test(the_replay_window_agrees_with_a_full_record),
        cmocka_unit_test(a_cookie_holds_for_one_address_and_two_minutes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
