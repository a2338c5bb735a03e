/* Reads the tunnels' key files, and catches keys that were put in the wrong place. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <sodium.h>

#include "proxy/config/draft.h"
#include "proxy/config/path_value.h"
#include "proxy/config/secret.h"
#include "proxy/config/sites.h"

static const char *file_of(const struct section *section, enum key_id key)
{
    return key == TUNNEL_PRIVATE_KEY_FILE ? section->tunnel.private_key_file
                                          : section->tunnel.preshared_key_file;
}

/* systemd gives a credential to the service's user by an ACL, which shows as the group's bits. */
static mode_t unsafe_modes(const char *path)
{
    const char *folder = getenv(CREDENTIALS_VARIABLE);
    bool is_credential = folder && *folder && strncmp(path, folder, strlen(folder)) == 0 &&
                         path[strlen(folder)] == '/';
    return (is_credential ? 0 : S_IRGRP) | S_IWGRP | S_IROTH | S_IWOTH;
}

static void warn_of_mode(const struct config_draft *draft, const struct section *section,
                         enum key_id key, int descriptor)
{
    const char *path = file_of(section, key);
    struct stat status;
    if (fstat(descriptor, &status) != 0 || !S_ISREG(status.st_mode) ||
        !(status.st_mode & unsafe_modes(path)))
        return;
    for (size_t i = 0; i < draft->tunnels.count && &draft->tunnels.items[i] != section; i++) {
        const struct section *earlier = &draft->tunnels.items[i];
        if (file_of(earlier, key) && strcmp(file_of(earlier, key), path) == 0)
            return;
    }
    log_message(LOG_WARNING,
                "%s:%u: others can %s the key file %s (mode %03o); run chmod 600 on it",
                draft_place(draft, section, key).file, section->key_lines[key],
                status.st_mode & (S_IRGRP | S_IROTH) ? "read" : "change",
                fault_quote_path(path).text, status.st_mode & (S_IRWXU | S_IRWXG | S_IRWXO));
}

/* The folder is quoted apart, so that nothing in its name can hide the file's. */
static struct quoted quote_file(const struct config_draft *draft, const char *path)
{
    size_t length = strlen(draft->folder);
    bool is_inside = strncmp(path, draft->folder, length) == 0 && path[length] == '/';
    return fault_quote_path(is_inside && secret_suspected(path, true) ? path + length + 1 : path);
}

static bool read_key(const struct config_draft *draft, const struct section *section,
                     enum key_id key, uint8_t out[KEY_SIZE])
{
    const char *path = file_of(section, key);
    int descriptor = draft->open_file(path);
    const char *cause = descriptor < 0 ? strerror(errno) : secret_read(out, descriptor);
    if (descriptor < 0 && errno == ENOENT && strchr(path, '$'))
        cause = "no such file; only ${" CREDENTIALS_VARIABLE "} is expanded, and only at the start";
    if (!cause && sodium_is_zero(out, KEY_SIZE))
        cause = "the key is all zeros";
    if (!cause)
        warn_of_mode(draft, section, key, descriptor);
    if (descriptor >= 0)
        close(descriptor);
    return !cause || fault(draft_place(draft, section, key), "%s: cannot read %s: %s",
                           keys[key].name, quote_file(draft, path).text, cause);
}

static bool same_key(const uint8_t a[KEY_SIZE], const uint8_t b[KEY_SIZE])
{
    return sodium_memcmp(a, b, KEY_SIZE) == 0;
}

/* False for the few points with which every handshake would fail. */
static bool is_usable(const struct tunnel_settings *settings, const uint8_t peer[KEY_SIZE])
{
    uint8_t shared[KEY_SIZE];
    bool usable = crypto_scalarmult(shared, settings->private_key, peer) == 0;
    sodium_memzero(shared, sizeof shared);
    return usable;
}

static bool check_keys(const struct config_draft *draft, const struct section *section,
                       const uint8_t peer[KEY_SIZE])
{
    const struct tunnel_settings *settings = &section->tunnel.settings;
    uint8_t own[KEY_SIZE];
    secret_derive_public(own, settings->private_key);
    const char *cause = NULL;
    if (same_key(peer, own))
        cause = "is this end's own public key";
    else if (same_key(peer, settings->private_key))
        cause = "is the key in private_key_file";
    else if (!is_usable(settings, peer))
        cause = "is not a valid public key";
    if (cause)
        return fault(
            draft_place(draft, section, TUNNEL_PEER_PUBLIC_KEY),
            "%s %s; give what 'marktun pubkey' prints at the other site",
            keys[*section->tunnel.peer_site ? SITE_PUBLIC_KEY : TUNNEL_PEER_PUBLIC_KEY].name,
            cause);

    const uint8_t *preshared = settings->preshared_key;
    if (same_key(preshared, settings->private_key) || same_key(preshared, own) ||
        same_key(preshared, peer))
        return fault(draft_place(draft, section, TUNNEL_PRESHARED_KEY_FILE),
                     "preshared_key_file holds one of the tunnel's other keys; make a new one "
                     "with 'marktun genkey', and give it to both sites");
    return true;
}

/* The other sites admit only the keys in this site's section. */
static bool check_own_site(struct config_draft *draft)
{
    uint8_t *private_key = draft->mesh.tunnel.settings.private_key;
    if (!read_key(draft, &draft->mesh, TUNNEL_PRIVATE_KEY_FILE, private_key))
        return false;
    const struct section *site = sites_find(&draft->sites, draft->mesh.site_name);
    struct place place = draft_place(draft, site, SITE_PUBLIC_KEY);
    if (tunnel_settings_list_key(&site->tunnel.settings, private_key))
        return fault(place, "public_key is this site's private key; make a new one, since other "
                            "sites may have seen it");
    uint8_t own[KEY_SIZE];
    secret_derive_public(own, private_key);
    return tunnel_settings_list_key(&site->tunnel.settings, own) ||
           fault(place,
                 "public_key of %s does not match this site's private_key_file, so no other site "
                 "would admit it; 'marktun pubkey' prints the right one",
                 section_title(site).text);
}

bool draft_read_key_files(struct config_draft *draft)
{
    if (draft->mesh.line && !check_own_site(draft))
        return false;
    for (size_t i = 0; i < draft->tunnels.count; i++) {
        struct section *section = &draft->tunnels.items[i];
        struct tunnel_settings *settings = &section->tunnel.settings;
        if (!read_key(draft, section, TUNNEL_PRIVATE_KEY_FILE, settings->private_key))
            return false;
        if (section->tunnel.preshared_key_file &&
            !read_key(draft, section, TUNNEL_PRESHARED_KEY_FILE, settings->preshared_key))
            return false;
        const uint8_t *peer;
        for (unsigned index = 0; (peer = tunnel_settings_peer_key(settings, index)); index++) {
            if (!check_keys(draft, section, peer))
                return false;
        }
    }
    return true;
}
