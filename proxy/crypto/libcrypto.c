#include "proxy/crypto/libcrypto.h"

#ifdef MARKTUN_HAVE_LIBCRYPTO

#include <openssl/core_dispatch.h>
#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/params.h>
#include <openssl/provider.h>
#include <stdlib.h>
#include <string.h>

enum { NONCE_SIZE = 12 };

/* The default provider's functions, as provider-cipher(7) describes them. Calling them directly
 * saves the EVP layer's look-ups by name, which it repeats for every nonce. */
static struct {
    void *provider;
    OSSL_FUNC_cipher_newctx_fn *create;
    OSSL_FUNC_cipher_freectx_fn *destroy;
    OSSL_FUNC_cipher_encrypt_init_fn *start_sealing;
    OSSL_FUNC_cipher_decrypt_init_fn *start_opening;
    OSSL_FUNC_cipher_update_fn *update;
    OSSL_FUNC_cipher_final_fn *finish;
    OSSL_FUNC_cipher_get_ctx_params_fn *get;
} aes;

static void take_functions(const OSSL_DISPATCH *entry)
{
    for (; entry->function_id != 0; entry++) {
        if (entry->function_id == OSSL_FUNC_CIPHER_NEWCTX)
            aes.create = OSSL_FUNC_cipher_newctx(entry);
        else if (entry->function_id == OSSL_FUNC_CIPHER_FREECTX)
            aes.destroy = OSSL_FUNC_cipher_freectx(entry);
        else if (entry->function_id == OSSL_FUNC_CIPHER_ENCRYPT_INIT)
            aes.start_sealing = OSSL_FUNC_cipher_encrypt_init(entry);
        else if (entry->function_id == OSSL_FUNC_CIPHER_DECRYPT_INIT)
            aes.start_opening = OSSL_FUNC_cipher_decrypt_init(entry);
        else if (entry->function_id == OSSL_FUNC_CIPHER_UPDATE)
            aes.update = OSSL_FUNC_cipher_update(entry);
        else if (entry->function_id == OSSL_FUNC_CIPHER_FINAL)
            aes.finish = OSSL_FUNC_cipher_final(entry);
        else if (entry->function_id == OSSL_FUNC_CIPHER_GET_CTX_PARAMS)
            aes.get = OSSL_FUNC_cipher_get_ctx_params(entry);
    }
}

/* The provider stays loaded for the life of the process. */
static OSSL_PROVIDER *provider;

static void unload(void)
{
    OSSL_PROVIDER_unload(provider);
}

static void load(void)
{
    static const char name[] = "AES-256-GCM:";
    OPENSSL_init_crypto(OPENSSL_INIT_NO_LOAD_CONFIG | OPENSSL_INIT_NO_LOAD_CRYPTO_STRINGS, NULL);
    provider = OSSL_PROVIDER_load(NULL, "default");
    if (!provider)
        return;
    OPENSSL_atexit(unload);
    aes.provider = OSSL_PROVIDER_get0_provider_ctx(provider);
    int no_cache;
    const OSSL_ALGORITHM *all = OSSL_PROVIDER_query_operation(provider, OSSL_OP_CIPHER, &no_cache);
    for (const OSSL_ALGORITHM *each = all; each && each->algorithm_names; each++) {
        if (strncmp(each->algorithm_names, name, sizeof name - 1) == 0)
            take_functions(each->implementation);
    }
    OSSL_PROVIDER_unquery_operation(provider, OSSL_OP_CIPHER, all);
}

struct libcrypto_gcm *libcrypto_gcm_create(const uint8_t key[KEY_SIZE])
{
    static CRYPTO_ONCE once = CRYPTO_ONCE_STATIC_INIT;
    if (!CRYPTO_THREAD_run_once(&once, load) || !aes.create || !aes.destroy || !aes.start_sealing ||
        !aes.start_opening || !aes.update || !aes.finish || !aes.get)
        return NULL;
    struct libcrypto_gcm *gcm = aes.create(aes.provider);
    if (gcm && !aes.start_sealing(gcm, key, KEY_SIZE, NULL, 0, NULL)) {
        aes.destroy(gcm);
        return NULL;
    }
    return gcm;
}

void libcrypto_gcm_destroy(struct libcrypto_gcm *gcm)
{
    if (gcm)
        aes.destroy(gcm);
}

static bool run(struct libcrypto_gcm *gcm, const uint8_t *packet, size_t clear, size_t length,
                uint8_t *out)
{
    size_t written;
    return aes.update(gcm, NULL, &written, clear, packet, clear) &&
           aes.update(gcm, out, &written, length, packet + clear, length) &&
           aes.finish(gcm, out + length, &written, 0);
}

void libcrypto_gcm_seal(struct libcrypto_gcm *gcm, const uint8_t *nonce, uint8_t *packet,
                        size_t clear, size_t length)
{
    uint8_t *text = packet + clear;
    OSSL_PARAM tag[] = {
        OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, text + length, CIPHER_TAG_SIZE),
        OSSL_PARAM_END};
    if (!aes.start_sealing(gcm, NULL, 0, nonce, NONCE_SIZE, NULL) ||
        !run(gcm, packet, clear, length, text) || !aes.get(gcm, tag))
        abort(); /* the packet would leave in the clear */
}

bool libcrypto_gcm_open(struct libcrypto_gcm *gcm, const uint8_t *nonce, const uint8_t *packet,
                        size_t clear, size_t length, uint8_t *out)
{
    uint8_t expected[CIPHER_TAG_SIZE];
    memcpy(expected, packet + clear + length, sizeof expected);
    const OSSL_PARAM tag[] = {
        OSSL_PARAM_octet_string(OSSL_CIPHER_PARAM_AEAD_TAG, expected, sizeof expected),
        OSSL_PARAM_END};
    return aes.start_opening(gcm, NULL, 0, nonce, NONCE_SIZE, tag) &&
           run(gcm, packet, clear, length, out);
}

#endif
