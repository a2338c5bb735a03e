#include "proxy/crypto/libcrypto.h"

#ifdef MARKTUN_HAVE_LIBCRYPTO

#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>

static EVP_CIPHER_CTX *context_of(struct libcrypto_gcm *gcm)
{
    return (EVP_CIPHER_CTX *)gcm;
}

struct libcrypto_gcm *libcrypto_gcm_create(const uint8_t key[KEY_SIZE])
{
    EVP_CIPHER_CTX *context = EVP_CIPHER_CTX_new();
    if (context && !EVP_EncryptInit_ex(context, EVP_aes_256_gcm(), NULL, key, NULL)) {
        EVP_CIPHER_CTX_free(context);
        return NULL;
    }
    return (struct libcrypto_gcm *)context;
}

void libcrypto_gcm_destroy(struct libcrypto_gcm *gcm)
{
    EVP_CIPHER_CTX_free(context_of(gcm));
}

void libcrypto_gcm_seal(struct libcrypto_gcm *gcm, const uint8_t *nonce, uint8_t *packet,
                        size_t clear, size_t length)
{
    EVP_CIPHER_CTX *context = context_of(gcm);
    uint8_t *text = packet + clear;
    int written;
    bool sealed =
        EVP_EncryptInit_ex(context, NULL, NULL, NULL, nonce) &&
        EVP_EncryptUpdate(context, NULL, &written, packet, (int)clear) &&
        EVP_EncryptUpdate(context, text, &written, text, (int)length) &&
        EVP_EncryptFinal_ex(context, text + length, &written) &&
        EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_GET_TAG, CIPHER_TAG_SIZE, text + length);
    if (!sealed)
        abort(); /* the packet would leave in the clear */
}

bool libcrypto_gcm_open(struct libcrypto_gcm *gcm, const uint8_t *nonce, const uint8_t *packet,
                        size_t clear, size_t length, uint8_t *out)
{
    EVP_CIPHER_CTX *context = context_of(gcm);
    uint8_t tag[CIPHER_TAG_SIZE];
    memcpy(tag, packet + clear + length, sizeof tag);
    int written;
    return EVP_DecryptInit_ex(context, NULL, NULL, NULL, nonce) &&
           EVP_DecryptUpdate(context, NULL, &written, packet, (int)clear) &&
           EVP_DecryptUpdate(context, out, &written, packet + clear, (int)length) &&
           EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_SET_TAG, sizeof tag, tag) &&
           EVP_DecryptFinal_ex(context, out + length, &written) > 0;
}

#endif
