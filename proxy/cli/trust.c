#include "proxy/cli/trust.h"

#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proxy/config/config.h"

enum custody {
    CUSTODY_PRIVATE, /* no stranger could have put it there */
    CUSTODY_PEER,    /* a part that anyone could have made is the peer's */
    CUSTODY_FOREIGN, /* such a part is a third user's: a link to some other proxy, perhaps */
};

/* These users could change the config, or this command. */
static bool is_trusted(uid_t user, const char *config_path)
{
    struct stat config;
    return user == 0 || user == geteuid() ||
           (stat(config_path, &config) == 0 && config.st_uid == user);
}

/* Looks at each part of an absolute path that lies in a folder which others may write to. */
static enum custody custody_of(const char *path, uid_t peer, const char *config_path)
{
    enum custody custody = CUSTODY_PRIVATE;
    bool shared = false;
    char part[UNIX_PATH_SIZE];
    for (size_t length = 0; path[length];) {
        length += 1 + strcspn(path + length + 1, "/");
        snprintf(part, sizeof part, "%.*s", (int)length, path);
        struct stat status;
        if (lstat(part, &status) != 0)
            return CUSTODY_FOREIGN;
        if (shared && !is_trusted(status.st_uid, config_path))
            custody = MAX(custody, status.st_uid == peer ? CUSTODY_PEER : CUSTODY_FOREIGN);
        shared = stat(part, &status) != 0 || status.st_mode & (S_IWGRP | S_IWOTH);
    }
    return custody;
}

static bool can_read_key(const struct ucred *peer, const char *config_path)
{
    struct config_error error;
    struct stat key;
    log_set_level(LOG_ERROR);
    struct config *config = config_load(config_path, &error);
    log_set_level(LOG_INFO);
    bool can = config && config->tunnel_count &&
               stat(config->tunnels[0].private_key_file, &key) == 0 &&
               (key.st_uid == peer->uid || (key.st_gid == peer->gid && key.st_mode & S_IRGRP) ||
                key.st_mode & S_IROTH);
    config_free(config);
    return can;
}

bool trust_as_proxy(const struct ucred *peer, const char *socket_path, const char *config_path)
{
    enum custody custody =
        *socket_path == '@' ? CUSTODY_PEER : custody_of(socket_path, peer->uid, config_path);
    if (custody == CUSTODY_FOREIGN)
        return false;
    if (is_trusted(peer->uid, config_path))
        return true;
    /* As under systemd, whose service has a user and a folder of its own, and is lent the key. */
    struct stat file;
    if (custody == CUSTODY_PRIVATE && stat(socket_path, &file) == 0 && file.st_uid == peer->uid)
        return true;
    return can_read_key(peer, config_path);
}
