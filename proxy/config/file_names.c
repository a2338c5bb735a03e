#include "proxy/config/file_names.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <sodium.h>

#include "common/bytes.h"

/* The service's user cannot write to the first; marktun@.service makes the others. */
#define SYSTEM_CONFIG_FOLDER "/etc/marktun"
#define SYSTEM_SOCKET_FOLDER "/run/marktun"
#define SYSTEM_STATE_FOLDER "/var/lib/marktun"

char *file_name_join(const char *folder, const char *path)
{
    if (*path == '/')
        return strdup(path);
    while (strncmp(path, "./", 2) == 0)
        path += 1 + strspn(path + 1, "/");
    char *joined;
    return asprintf(&joined, "%s/%s", strcmp(folder, "/") ? folder : "", path) < 0 ? NULL : joined;
}

char *file_name_of_state(const char *folder, const char *path)
{
    bool is_system = strcmp(folder, SYSTEM_CONFIG_FOLDER) == 0 ||
                     file_name_same_file(folder, SYSTEM_CONFIG_FOLDER);
    return file_name_join(is_system ? SYSTEM_STATE_FOLDER : folder, path);
}

char *file_name_absolute(const char *path)
{
    char *here = *path == '/' ? strdup("/") : getcwd(NULL, 0);
    char *absolute = here ? file_name_join(here, path) : NULL;
    free(here);
    return absolute;
}

char *file_name_folder(const char *path)
{
    return strndup(path, MAX((size_t)(strrchr(path, '/') - path), 1));
}

bool file_name_fits_socket(const char *path)
{
    return strlen(path) < sizeof((struct sockaddr_un *)0)->sun_path;
}

static char *socket_in(const char *folder, const char *config_name)
{
    const char *extension = strrchr(config_name, '.');
    if (!extension || strcmp(extension, ".ini") != 0)
        extension = strchr(config_name, '\0');
    char *path;
    if (asprintf(&path, "%s/%.*s.sock", strcmp(folder, "/") ? folder : "",
                 (int)(extension - config_name), config_name) < 0)
        return NULL;
    if (file_name_fits_socket(path))
        return path;

    uint8_t hash[crypto_hash_sha256_BYTES];
    crypto_hash_sha256(hash, (const uint8_t *)path, strlen(path));
    free(path);
    return asprintf(&path, "/tmp/marktun-%016" PRIx64 ".sock", bytes_load64(hash)) < 0 ? NULL
                                                                                       : path;
}

char *file_name_default_control(const char *config_path)
{
    char *folder = file_name_folder(config_path);
    if (!folder)
        return NULL;
    char *real = realpath(folder, NULL);
    const char *home = real ? real : folder;
    if (file_name_same_file(folder, SYSTEM_CONFIG_FOLDER) ||
        strcmp(home, SYSTEM_CONFIG_FOLDER) == 0)
        home = SYSTEM_SOCKET_FOLDER;
    char *path = socket_in(home, strrchr(config_path, '/') + 1);
    free(real);
    free(folder);
    return path;
}

bool file_name_same_file(const char *a, const char *b)
{
    struct stat first;
    struct stat second;
    return stat(a, &first) == 0 && stat(b, &second) == 0 && first.st_dev == second.st_dev &&
           first.st_ino == second.st_ino;
}

int file_name_open(const char *path)
{
    int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    if (descriptor >= 0)
        fcntl(descriptor, F_SETFL, 0);
    return descriptor;
}
