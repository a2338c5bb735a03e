/* A first, matched pair of configs and keys for two sites; or those of one site of a mesh. */
#ifndef MARKTUN_CONFIG_STARTER_H
#define MARKTUN_CONFIG_STARTER_H

#include "proxy/config/config.h"

enum starter_site { SITE_CLIENT, SITE_SERVER, SITE_COUNT };

struct starter_service {
    char name[NAME_SIZE];
    enum service_protocol protocol;
    enum starter_site listener; /* where applications connect; the other site has the target */
    struct endpoint listen, target;
};

struct starter {
    const char *name; /* of the tunnel; it starts the files' names too */
    struct endpoint connect, listen;
    struct starter_service *services;
    size_t service_count;
};

enum starter_result { STARTER_WRITTEN, STARTER_REFUSED, STARTER_FAILED };

/* Writes NAME-client.ini, NAME-server.ini and their .key files, making the folder if need be.
 * It overwrites nothing. Unless all is written and valid, it logs the cause and leaves no file. */
enum starter_result starter_write(const struct starter *starter, const char *folder);

#define STARTER_SITES_FILE "sites.ini"

/* The same for NAME.ini and NAME.key of a mesh's site, whose config includes STARTER_SITES_FILE.
 * `listen` may be NULL. */
enum starter_result starter_write_site(const char *name, const struct endpoint *listen,
                                       const char *folder, uint8_t public_key[KEY_SIZE]);

static inline const char *starter_site_name(enum starter_site site)
{
    return site == SITE_SERVER ? "server" : "client";
}

#endif
