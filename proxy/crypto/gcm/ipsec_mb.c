/* Intel's multi-buffer library, which uses VAES where the processor has it. It is opened at run
 * time, so that the program also starts without it. */
#include "proxy/crypto/gcm/gcm.h"

#ifdef MARKTUN_HAVE_IPSEC_MB

#include <dlfcn.h>
#include <intel-ipsec-mb.h>
#include <link.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

struct ipsec_mb_key {
    _Alignas(64) struct gcm_key_data key; /* the header aligns it only where LINUX is defined */
    struct gcm_context_data scratch;
};

static struct {
    aes_gcm_pre_t expand;
    aes_gcm_enc_dec_t encrypt, decrypt;
} aes;

/* ISO C has no cast from dlsym's result to a function. */
static bool find(void *library, const char *name, void *function)
{
    void *address = dlsym(library, name);
    memcpy(function, &address, sizeof address);
    return address;
}

/* Starting the manager runs 3 MiB of code for other algorithms, once. This lets go of the pages of
 * the segment that holds it. They are read-only, so those still needed come back from the file. */
static int release_code(struct dl_phdr_info *object, size_t size, void *function)
{
    (void)size;
    for (size_t i = 0; i < object->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
        uintptr_t offset = (uintptr_t)function - object->dlpi_addr - segment->p_vaddr;
        if (segment->p_type == PT_LOAD && !(segment->p_flags & PF_W) && offset < segment->p_memsz)
            madvise((char *)function - offset, segment->p_memsz, MADV_DONTNEED);
    }
    return 0;
}

static bool take_functions(void *library)
{
    unsigned (*version)(void);
    IMB_MGR *(*allocate)(uint64_t);
    void (*start)(IMB_MGR *, IMB_ARCH *);
    void (*release)(IMB_MGR *);
    /* Its structs change between minor versions, under one soname. */
    if (!find(library, "imb_get_version", &version) || version() >> 8 != IMB_VERSION_NUM >> 8 ||
        !find(library, "alloc_mb_mgr", &allocate) || !find(library, "init_mb_mgr_auto", &start) ||
        !find(library, "free_mb_mgr", &release))
        return false;
    IMB_MGR *manager = allocate(0);
    if (!manager)
        return false;
    bool usable = (manager->features & IMB_CPUFLAGS_SSE) == IMB_CPUFLAGS_SSE;
    if (usable) {
        start(manager, NULL);
        usable = !manager->imb_errno; /* its self-test too */
    }
    if (usable) {
        aes.expand = manager->gcm256_pre;
        aes.encrypt = manager->gcm256_enc;
        aes.decrypt = manager->gcm256_dec;
    }
    release(manager);
    dl_iterate_phdr(release_code, dlsym(library, "free_mb_mgr"));
    return usable;
}

static bool load(void)
{
    if (aes.expand)
        return true;
    char name[32];
    snprintf(name, sizeof name, "libIPSec_MB.so.%d", IMB_VERSION_NUM >> 16);
    void *library = dlopen(name, RTLD_NOW | RTLD_LOCAL);
    if (library && !take_functions(library))
        dlclose(library);
    return aes.expand;
}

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

const struct gcm_library gcm_ipsec_mb = {"libipsec-mb", load,        create,
                                         destroy,       seal_packet, open_packet};

#endif
