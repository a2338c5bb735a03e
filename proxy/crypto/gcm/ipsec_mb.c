/* Intel's multi-buffer library, which uses VAES where the processor has it. It is opened at run
 * time, so that the program also starts without it.
 *
 * Its manager, which would choose the code for the processor, has another layout in each version.
 * The functions behind it keep their names and arguments, so they are chosen here, and tried before
 * they are used. That serves versions newer than the one that the program was built with. */
#include "proxy/crypto/gcm/gcm.h"

#ifdef MARKTUN_HAVE_IPSEC_MB

#include <cpuid.h>
#include <dlfcn.h>
#include <intel-ipsec-mb.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    NEWEST_MAJOR_VERSION = 2,
    KEY_ROOM = 2048, /* twice what version 1.3 needs */
    SCRATCH_ROOM = 256,
    TRIAL_CLEAR = 16,
    TRIAL_LENGTH = 1443, /* takes the widest loop, and ends in part of a block */
};

_Static_assert(sizeof(struct gcm_key_data) <= KEY_ROOM &&
                   sizeof(struct gcm_context_data) <= SCRATCH_ROOM,
               "the library's structs must fit");

struct ipsec_mb_key {
    _Alignas(64) union {
        struct gcm_key_data key;
        uint8_t key_room[KEY_ROOM];
    };
    union {
        struct gcm_context_data scratch;
        uint8_t scratch_room[SCRATCH_ROOM];
    };
};

static struct {
    aes_gcm_pre_t expand;
    aes_gcm_enc_dec_t encrypt, decrypt;
} aes;

static void *create(const uint8_t key[GCM_KEY_SIZE])
{
    struct ipsec_mb_key *made = aligned_alloc(_Alignof(struct ipsec_mb_key), sizeof *made);
    if (made)
        aes.expand(key, &made->key);
    return made;
}

static void destroy(void *key)
{
    sodium_memzero(key, sizeof(struct ipsec_mb_key));
    free(key);
}

static void seal_packet(void *key, const uint8_t *nonce, uint8_t *packet, size_t clear,
                        size_t length)
{
    struct ipsec_mb_key *schedule = key;
    uint8_t *text = packet + clear;
    aes.encrypt(&schedule->key, &schedule->scratch, text, text, length, nonce, packet, clear,
                text + length, GCM_TAG_SIZE);
}

/* The library only computes the tag. Should it refuse the call, what stays in `tag` cannot match.
 */
static bool open_packet(void *key, const uint8_t *nonce, const uint8_t *packet, size_t clear,
                        size_t length, uint8_t *out)
{
    struct ipsec_mb_key *schedule = key;
    const uint8_t *claimed = packet + clear + length;
    uint8_t tag[GCM_TAG_SIZE] = {(uint8_t)~claimed[0]};
    aes.decrypt(&schedule->key, &schedule->scratch, out, packet + clear, length, nonce, packet,
                clear, tag, sizeof tag);
    return crypto_verify_16(tag, claimed) == 0;
}

/* ISO C has no cast from dlsym's result to a function. */
static bool find(void *library, const char *prefix, const char *suffix, void *function)
{
    char name[64];
    snprintf(name, sizeof name, "%s%s", prefix, suffix);
    void *address = dlsym(library, name);
    memcpy(function, &address, sizeof address);
    return address;
}

/* Whether it stays within its room, gives libsodium's bytes, and takes them back. */
static bool passes_trial(void)
{
    static const uint8_t secret[GCM_KEY_SIZE] = {1};
    static const uint8_t nonce[GCM_NONCE_SIZE] = {2};
    struct ipsec_mb_key keys[4] = {0};
    uint8_t packet[TRIAL_CLEAR + TRIAL_LENGTH + GCM_TAG_SIZE] = {3};
    uint8_t expected[sizeof packet] = {3};
    uint8_t text[TRIAL_LENGTH] = {4};
    void *reference = gcm_sodium.load() ? gcm_sodium.create(secret) : NULL;
    if (!reference)
        return false;
    gcm_sodium.seal(reference, nonce, expected, TRIAL_CLEAR, TRIAL_LENGTH);
    gcm_sodium.destroy(reference);

    aes.expand(secret, &keys->key);
    const uint8_t *beyond = (const uint8_t *)keys + KEY_ROOM;
    if (!sodium_is_zero(beyond, sizeof keys - KEY_ROOM))
        return false;
    seal_packet(keys, nonce, packet, TRIAL_CLEAR, TRIAL_LENGTH);
    return memcmp(packet, expected, sizeof packet) == 0 &&
           open_packet(keys, nonce, packet, TRIAL_CLEAR, TRIAL_LENGTH, text) &&
           sodium_is_zero(text, sizeof text) &&
           sodium_is_zero(beyond + SCRATCH_ROOM, sizeof keys - sizeof *keys);
}

static bool take_functions(void *library, const char *suffix)
{
    return find(library, "aes_gcm_pre_256_", suffix, &aes.expand) &&
           find(library, "aes_gcm_enc_256_", suffix, &aes.encrypt) &&
           find(library, "aes_gcm_dec_256_", suffix, &aes.decrypt) && passes_trial();
}

/* Takes the fastest code that it has for this processor. Version 1.3 has no `vaes_avx2`. */
static bool take_fastest(void *library)
{
    unsigned registers[4] = {0};
    __get_cpuid_count(7, 0, &registers[0], &registers[1], &registers[2], &registers[3]);
    bool sse = __builtin_cpu_supports("aes") && __builtin_cpu_supports("pclmul") &&
               __builtin_cpu_supports("sse4.2");
    bool avx2 = sse && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2");
    bool vaes = avx2 && registers[2] & bit_VAES && registers[2] & bit_VPCLMULQDQ;
    bool avx512 = vaes && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                  __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
    return (avx512 && take_functions(library, "vaes_avx512")) ||
           (vaes && take_functions(library, "vaes_avx2")) ||
           (avx2 && take_functions(library, "avx_gen4")) || (sse && take_functions(library, "sse"));
}

static bool load(void)
{
    static bool loaded;
    for (int major = NEWEST_MAJOR_VERSION; major > 0 && !loaded; major--) {
        char name[32];
        snprintf(name, sizeof name, "libIPSec_MB.so.%d", major);
        void *library = dlopen(name, RTLD_NOW | RTLD_LOCAL);
        loaded = library && take_fastest(library);
        if (library && !loaded)
            dlclose(library);
    }
    return loaded;
}

const struct gcm_library gcm_ipsec_mb = {"libipsec-mb", load,        create,
                                         destroy,       seal_packet, open_packet};

#endif
