/* Every library of AES-GCM that loads here, against published vectors and against the others. */
#include <sodium.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "proxy/crypto/cipher.h"
#include "proxy/crypto/gcm/gcm.h"
#include "tests/unit/testing.h"

enum { LIBRARIES_MAX = 3, HEADER = 16, ROOM = 65536 };

/* NIST's CAVP vectors, as Debian's python3-cryptography-vectors ships them. */
#define CAVP_FILE                                                                                  \
    "/usr/lib/python3/dist-packages/cryptography_vectors/ciphers/AES/GCM/gcmDecrypt256.rsp"

static const struct gcm_library *libraries[LIBRARIES_MAX];
static size_t library_count;

static void need_libraries(size_t count)
{
    if (library_count < count) {
        print_message("skipped: needs %zu libraries of AES-GCM that this processor runs\n", count);
        skip();
    }
}

struct blob {
    uint8_t bytes[256];
    size_t size;
};

static struct blob from_hex(const char *hex)
{
    struct blob blob;
    assert_int_equal(
        sodium_hex2bin(blob.bytes, sizeof blob.bytes, hex, strlen(hex), "\r\n ", &blob.size, NULL),
        0);
    return blob;
}

struct vector {
    struct blob key, nonce, clear, plain, sealed, tag;
    bool forged;
};

static void check_vector(const struct vector *vector)
{
    size_t clear = vector->clear.size;
    size_t length = vector->sealed.size;
    uint8_t published[3 * sizeof(struct blob)];
    memcpy(published, vector->clear.bytes, clear);
    memcpy(published + clear, vector->sealed.bytes, length);
    memcpy(published + clear + length, vector->tag.bytes, GCM_TAG_SIZE);
    for (size_t i = 0; i < library_count; i++) {
        void *key = libraries[i]->create(vector->key.bytes);
        uint8_t packet[sizeof published] = {0};
        memcpy(packet, published, clear);
        assert_int_equal(
            libraries[i]->open(key, vector->nonce.bytes, published, clear, length, packet + clear),
            !vector->forged);
        if (!vector->forged) {
            assert_memory_equal(packet + clear, vector->plain.bytes, length);
            libraries[i]->seal(key, vector->nonce.bytes, packet, clear, length);
            assert_memory_equal(packet, published, clear + length + GCM_TAG_SIZE);
        }
        libraries[i]->destroy(key);
    }
}

/* Test case 16 of McGrew and Viega's specification of GCM. */
static void the_specifications_vector_holds(void **state)
{
    (void)state;
    need_libraries(1);
    check_vector(&(struct vector){
        .key = from_hex("feffe9928665731c6d6a8f9467308308feffe9928665731c6d6a8f9467308308"),
        .nonce = from_hex("cafebabefacedbaddecaf888"),
        .clear = from_hex("feedfacedeadbeeffeedfacedeadbeefabaddad2"),
        .plain = from_hex("d9313225f88406e5a55909c5aff5269a86a7a9531534f7da2e4c303d8a318a72"
                          "1c3c0c95956809532fcf0e2449a6b525b16aedf5aa0de657ba637b39"),
        .sealed = from_hex("522dc1f099567d07f47f37a32a84427d643a8cdcbfe5c0c97598a2bd2555d1aa"
                           "8cb08e48590dbb3da7b08b1056828838c5f61e6393ba7a0abcc9f662"),
        .tag = from_hex("76fc6ece0f4e1768cddf8853bb2d551b")});
}

static bool take_field(const char *line, const char *start, struct blob *blob)
{
    bool matches = !strncmp(line, start, strlen(start));
    if (matches)
        *blob = from_hex(line + strlen(start));
    return matches;
}

static void nists_vectors_hold_and_its_forgeries_fail(void **state)
{
    (void)state;
    need_libraries(1);
    FILE *file = fopen(CAVP_FILE, "r");
    if (!file) {
        print_message("skipped: needs python3-cryptography-vectors\n");
        skip();
        return;
    }
    struct vector vector = {0};
    size_t checked[2] = {0};
    for (char line[1024]; fgets(line, sizeof line, file);) {
        take_field(line, "Key =", &vector.key);
        take_field(line, "IV =", &vector.nonce);
        take_field(line, "CT =", &vector.sealed);
        take_field(line, "AAD =", &vector.clear);
        take_field(line, "Tag =", &vector.tag);
        vector.forged = !strncmp(line, "FAIL", 4);
        if ((vector.forged || take_field(line, "PT =", &vector.plain)) &&
            vector.nonce.size == GCM_NONCE_SIZE && vector.tag.size == GCM_TAG_SIZE) {
            check_vector(&vector);
            checked[vector.forged]++;
        }
    }
    fclose(file);
    assert_int_equal(checked[false] + checked[true], 375);
    assert_in_range(checked[true], 100, 275);
}

/* The end of ROOM bytes, past which nothing may be touched. No sanitizer sees into assembly. */
static uint8_t *map_guarded(void)
{
    uint8_t *start =
        mmap(NULL, 2 * ROOM, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert_true(start != MAP_FAILED);
    assert_int_equal(mprotect(start + ROOM, ROOM, PROT_NONE), 0);
    return start + ROOM;
}

static void all_libraries_give_the_same_bytes_at_every_size(void **state)
{
    (void)state;
    need_libraries(2);
    static uint8_t plain[9000];
    static uint8_t first[9000];
    uint8_t *ends[] = {map_guarded(), map_guarded()};
    uint8_t secret[GCM_KEY_SIZE];
    uint8_t nonce[GCM_NONCE_SIZE];
    void *keys[LIBRARIES_MAX];
    randombytes_buf(secret, sizeof secret);
    for (size_t i = 0; i < library_count; i++)
        keys[i] = libraries[i]->create(secret);
    for (size_t size = HEADER + GCM_TAG_SIZE; size <= sizeof plain; size += size < 2100 ? 1 : 97) {
        size_t length = size - HEADER - GCM_TAG_SIZE;
        uint8_t *packet = ends[0] - size;
        uint8_t *out = ends[1] - length;
        randombytes_buf(plain, size);
        randombytes_buf(nonce, sizeof nonce);
        for (size_t i = 0; i < library_count; i++) {
            memcpy(packet, plain, size);
            libraries[i]->seal(keys[i], nonce, packet, HEADER, length);
            if (i == 0)
                memcpy(first, packet, size);
            memset(out, 0, length);
            assert_true(libraries[i]->open(keys[i], nonce, packet, HEADER, length, out));
            assert_memory_equal(packet, first, size);
            assert_memory_equal(out, plain + HEADER, length);
        }
    }
    for (size_t i = 0; i < library_count; i++)
        libraries[i]->destroy(keys[i]);
    munmap(ends[0] - ROOM, 2 * ROOM);
    munmap(ends[1] - ROOM, 2 * ROOM);
}

static void check_forgeries(const struct gcm_library *library, size_t length)
{
    uint8_t bytes[GCM_NONCE_SIZE + 1500]; /* the nonce, and then the packet */
    uint8_t out[1500];
    uint8_t *packet = bytes + GCM_NONCE_SIZE;
    randombytes_buf(bytes, sizeof bytes);
    void *key = library->create((const uint8_t[GCM_KEY_SIZE]){1});
    void *other_key = library->create((const uint8_t[GCM_KEY_SIZE]){2});
    library->seal(key, bytes, packet, HEADER, length);
    for (size_t bit = 0; bit < 8 * (GCM_NONCE_SIZE + HEADER + length + GCM_TAG_SIZE); bit++) {
        bytes[bit / 8] ^= (uint8_t)(1 << bit % 8);
        assert_false(library->open(key, bytes, packet, HEADER, length, out));
        bytes[bit / 8] ^= (uint8_t)(1 << bit % 8);
    }
    assert_false(library->open(other_key, bytes, packet, HEADER, length, out));
    assert_false(library->open(key, bytes, packet, HEADER - 1, length + 1, out));
    assert_true(library->open(key, bytes, packet, HEADER, length, out));
    memset(packet + HEADER + length, 0, GCM_TAG_SIZE);
    assert_false(library->open(key, bytes, packet, HEADER, length, out));
    library->destroy(key);
    library->destroy(other_key);
}

static void no_library_opens_a_packet_with_any_bit_changed(void **state)
{
    (void)state;
    need_libraries(1);
    static const size_t lengths[] = {0, 1, 64, 1440};
    for (size_t i = 0; i < library_count * COUNT_OF(lengths); i++)
        check_forgeries(libraries[i / COUNT_OF(lengths)], lengths[i % COUNT_OF(lengths)]);
}

static void the_cipher_takes_the_first_and_counts_big_endian(void **state)
{
    (void)state;
    need_libraries(1);
    assert_ptr_equal(gcm_fastest(), libraries[0]);
    const uint8_t secret[KEY_SIZE] = {3};
    const uint8_t nonce[GCM_NONCE_SIZE] = {0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8};
    uint8_t packet[HEADER + 8 + GCM_TAG_SIZE] = {0};
    uint8_t out[8];
    struct cipher *cipher = cipher_create(CIPHER_AES256GCM, secret);
    cipher_seal(cipher, UINT64_C(0x0102030405060708), packet, HEADER, sizeof packet);
    const struct gcm_library *last = libraries[library_count - 1];
    void *key = last->create(secret);
    assert_true(last->open(key, nonce, packet, HEADER, sizeof out, out));
    last->destroy(key);
    cipher_destroy(cipher);
}

int main(void)
{
    testing_seed_sodium(1);
    for (const struct gcm_library *const *each = gcm_libraries; *each; each++) {
        bool loaded = (*each)->load();
        print_message("%s: %s\n", (*each)->name, loaded ? "tested" : "not usable here");
        if (loaded)
            libraries[library_count++] = *each;
    }
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_specifications_vector_holds),
        cmocka_unit_test(nists_vectors_hold_and_its_forgeries_fail),
        cmocka_unit_test(all_libraries_give_the_same_bytes_at_every_size),
        cmocka_unit_test(no_library_opens_a_packet_with_any_bit_changed),
        cmocka_unit_test(the_cipher_takes_the_first_and_counts_big_endian),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
