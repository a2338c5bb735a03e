/* Through EVP, so that the system's choice of providers holds. */
#include "proxy/crypto/gcm/gcm.h"

#ifdef MARKTUN_HAVE_LIBCRYPTO

#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>

static EVP_CIPHER *algorithm; /* kept for the life of the process */

/* libcrypto would fall back to tables, which are slow and leak through the cache. */
static bool processor_has_aes(void)
{
#ifdef __aarch64__
    unsigned long needed = HWCAP_AES | HWCAP_PMULL;
    return (getauxval(AT_HWCAP) & needed) == needed;
#else
    return sodium_runtime_has_aesni() && sodium_runtime_has_pclmul();
#endif
}

static bool load(void)
{
    if (!algorithm && processor_has_aes() &&
        OPENSSL_init_crypto(OPENSSL_INIT_NO_LOAD_CRYPTO_STRINGS, NULL))
        algorithm = EVP_CIPHER_fetch(NULL, "AES-256-GCM", NULL);
    return algorithm;
}

static void *create(const uint8_t key[GCM_KEY_SIZE])
{
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    if (context && EVP_EncryptInit_ex2(context, algorithm, key, NULL, NULL))
        return context;
    EVP_CIPHER_CTX_free(context);
    return NULL;
}

static void destroy(void *key)
{
    EVP_CIPHER_CTX_free(key);
}

static bool transform(EVP_CIPHER_CTX *context, const uint8_t *packet, size_t clear, size_t length,
                      uint8_t *out)
{
    int written;
    return EVP_CipherUpdate(context, NULL, &written, packet, (int)clear) &&
           EVP_CipherUpdate(context, out, &written, packet + clear, (int)length) &&
           EVP_CipherFinal_ex(context, out + length, &written);
}

static void seal_packet(void *key, const uint8_t *nonce, uint8_t *packet, size_t clear,
                        size_t length)
{
    uint8_t *text = packet + clear;
    OSSL_PARAM tag[] = {
        OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, text + length, GCM_TAG_SIZE),
        OSSL_PARAM_END};
    if (!EVP_EncryptInit_ex2(key, NULL, NULL, nonce, NULL) ||
        !transform(key, packet, clear, length, text) || !EVP_CIPHER_CTX_get_params(key, tag))
        abort(); /* the packet would leave in the clear */
}

static bool open_packet(void *key, const uint8_t *nonce, const uint8_t *packet, size_t clear,
                        size_t length, uint8_t *out)
{
    uint8_t expected[GCM_TAG_SIZE];
    memcpy(expected, packet + clear + length, sizeof expected);
    const OSSL_PARAM tag[] = {
        OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, expected, sizeof expected),
        OSSL_PARAM_END};
    return EVP_DecryptInit_ex2(key, NULL, NULL, nonce, tag) &&
           transform(key, packet, clear, length, out);
}

const struct gcm_library gcm_libcrypto = {"libcrypto", load,        create,
                                          destroy,     seal_packet, open_packet};

#endif
