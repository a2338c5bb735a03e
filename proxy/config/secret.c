#include "proxy/config/secret.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include <sodium.h>

#include "proxy/config/text.h"

#define BASE64_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/"
#define NOT_A_KEY "it holds no key: that is 44 characters of base64, as 'marktun genkey' prints"

enum { KEY_FILE_SIZE_MAX = 4096, KEY_DIGITS = SECRET_TEXT_SIZE - 2, KEY_PART_DIGITS = 18 };

void secret_generate(uint8_t private_key[KEY_SIZE])
{
    secret_protect_process();
    randombytes_buf(private_key, KEY_SIZE);
    private_key[0] &= 0xF8;
    private_key[KEY_SIZE - 1] = (private_key[KEY_SIZE - 1] & 0x7F) | 0x40;
}

void secret_derive_public(uint8_t public_key[KEY_SIZE], const uint8_t private_key[KEY_SIZE])
{
    crypto_scalarmult_base(public_key, private_key);
}

const char *secret_encode(const uint8_t key[KEY_SIZE], char text[SECRET_TEXT_SIZE])
{
    return sodium_bin2base64(text, SECRET_TEXT_SIZE, key, KEY_SIZE, sodium_base64_VARIANT_ORIGINAL);
}

bool secret_decode(uint8_t key[KEY_SIZE], const char *text)
{
    size_t size = 0;
    return sodium_base642bin(key, KEY_SIZE, text, strlen(text), " \t\n", &size, NULL,
                             sodium_base64_VARIANT_ORIGINAL) == 0 &&
           size == KEY_SIZE;
}

const char *secret_read(uint8_t key[KEY_SIZE], int descriptor)
{
    secret_protect_process();
    struct text text;
    if (!text_read(&text, descriptor, KEY_FILE_SIZE_MAX))
        return errno == EFBIG ? NOT_A_KEY : strerror(errno);
    unsigned line;
    bool valid = !text_normalize(&text, &line) && secret_decode(key, text.bytes);
    text_free(&text);
    return valid ? NULL : NOT_A_KEY;
}

bool secret_has_private_form(const uint8_t key[KEY_SIZE])
{
    return (key[0] & 0x07) == 0 && key[KEY_SIZE - 1] >> 6 == 1;
}

/* Random base64 keeps changing between capitals and other characters; words and paths do not. */
static bool looks_random(const char *run, size_t length)
{
    size_t changes = 0;
    for (size_t i = 1; i < length; i++)
        changes += !isupper((unsigned char)run[i]) != !isupper((unsigned char)run[i - 1]);
    return changes >= MAX(2, length / 8);
}

bool secret_suspected(const char *text, bool is_path)
{
    while (*text) {
        size_t length = strspn(text, BASE64_CHARACTERS);
        if (length >= KEY_DIGITS && (text[length] == '=' || !is_path))
            return true;
        if (length >= (is_path ? KEY_DIGITS : KEY_PART_DIGITS) && looks_random(text, length))
            return true;
        text += MAX(length, 1);
    }
    return false;
}

void secret_protect_process(void)
{
    /* The limit alone would not stop a dump that is piped to a handler. */
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    prctl(PR_SET_DUMPABLE, 0, 0, 0, 0);
}
