#include "proxy/config/starter.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "proxy/config/secret.h"

enum {
    STARTER_PATHS = 8,
    FILES_PER_SITE = 2,
    CONFIG_MODE = 0644,
    KEY_MODE = 0600,
    FOLDER_MODE = 0755
};

struct starter_job {
    const struct starter *starter;
    const char *folder;
    uint8_t private_keys[SITE_COUNT][KEY_SIZE];
    char created[SITE_COUNT * FILES_PER_SITE][PATH_MAX];
    size_t created_count;
};

static void write_config(const struct starter_job *job, enum starter_site site, FILE *out)
{
    const struct starter *starter = job->starter;
    bool is_server = site == SITE_SERVER;
    char address[ENDPOINT_TEXT_SIZE];
    uint8_t peer[KEY_SIZE];
    char peer_text[SECRET_TEXT_SIZE];
    secret_derive_public(peer, job->private_keys[is_server ? SITE_CLIENT : SITE_SERVER]);

    fprintf(out, "# The %s's end of a marktun tunnel. marktun.ini(5) describes every key.\n\n",
            starter_site_name(site));
    fprintf(out, "[global]\nhistory = %s-%s.db\n\n", starter->name, starter_site_name(site));
    fprintf(out, "[tunnel %s]\n%s = %s\n", starter->name, is_server ? "listen" : "connect",
            endpoint_format(is_server ? &starter->listen : &starter->connect, address));
    fprintf(out, "private_key_file = %s-%s.key\n", starter->name, starter_site_name(site));
    fprintf(out, "peer_public_key = %s\nobserve = yes\n", secret_encode(peer, peer_text));
    if (!is_server)
        fprintf(out, "paths = %d\n", STARTER_PATHS);

    for (size_t i = 0; i < starter->service_count; i++) {
        const struct starter_service *service = &starter->services[i];
        bool listens = service->listener == site;
        fprintf(out, "\n[service %s]\ntunnel = %s\nprotocol = %s\n%s = %s\n", service->name,
                starter->name, config_protocol_name(service->protocol),
                listens ? "listen" : "target",
                endpoint_format(listens ? &service->listen : &service->target, address));
    }
}

static void write_site_config(const char *name, const struct endpoint *listen, FILE *out)
{
    char address[ENDPOINT_TEXT_SIZE];
    fprintf(out, "# The site %s of a marktun mesh. marktun.ini(5) describes every key.\n\n", name);
    fprintf(out, "[global]\ninclude = " STARTER_SITES_FILE "\nhistory = %s.db\n\n", name);
    fprintf(out, "[mesh]\nsite = %s\nprivate_key_file = %s.key\n", name, name);
    if (listen)
        fprintf(out, "listen = %s\n", endpoint_format(listen, address));
}

static enum starter_result cannot_write(const char *path)
{
    if (errno == EEXIST) {
        log_message(LOG_ERROR, "%s exists, so nothing was written; give another name or --dir",
                    path);
        return STARTER_REFUSED;
    }
    log_message(LOG_ERROR, "cannot write %s: %s", path, strerror(errno));
    return STARTER_FAILED;
}

/* NULL with errno set. */
static FILE *create_file(struct starter_job *job, const char *stem, bool is_key)
{
    char *path = job->created[job->created_count];
    if (snprintf(path, PATH_MAX, "%s/%s.%s", job->folder, stem, is_key ? "key" : "ini") >=
        PATH_MAX) {
        errno = ENAMETOOLONG;
        return NULL;
    }
    int descriptor =
        open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, is_key ? KEY_MODE : CONFIG_MODE);
    if (descriptor < 0)
        return NULL;
    FILE *out = fdopen(descriptor, "w");
    if (!out) {
        close(descriptor);
        unlink(path);
    }
    return out;
}

/* Takes what create_file gave, also NULL. */
static enum starter_result finish_file(struct starter_job *job, FILE *out)
{
    const char *path = job->created[job->created_count];
    if (!out)
        return cannot_write(path);
    job->created_count++;
    bool failed = ferror(out);
    return fclose(out) != 0 || failed ? cannot_write(path) : STARTER_WRITTEN;
}

static enum starter_result write_key(struct starter_job *job, const char *stem,
                                     const uint8_t key[KEY_SIZE])
{
    FILE *out = create_file(job, stem, true);
    if (out) {
        char text[SECRET_TEXT_SIZE];
        setvbuf(out, NULL, _IONBF, 0);
        fprintf(out, "%s\n", secret_encode(key, text));
        explicit_bzero(text, sizeof text);
    }
    return finish_file(job, out);
}

/* The config reader knows every way in which services can collide. */
static enum starter_result validate(const char *path)
{
    struct config_error error;
    struct config *config = config_load(path, &error);
    if (config) {
        config_free(config);
        return STARTER_WRITTEN;
    }
    log_message(LOG_ERROR, "nothing was written, since the result would be wrong: %s", error.text);
    return STARTER_REFUSED;
}

static enum starter_result write_site(struct starter_job *job, enum starter_site site)
{
    char stem[NAME_SIZE + sizeof "-server"];
    snprintf(stem, sizeof stem, "%s-%s", job->starter->name, starter_site_name(site));
    enum starter_result result = write_key(job, stem, job->private_keys[site]);
    if (result != STARTER_WRITTEN)
        return result;
    FILE *out = create_file(job, stem, false);
    if (out)
        write_config(job, site, out);
    result = finish_file(job, out);
    return result == STARTER_WRITTEN ? validate(job->created[job->created_count - 1]) : result;
}

/* As mkdir -p. A failure shows when the first file is made. */
static void make_folder(const char *folder)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/", folder);
    for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(path, FOLDER_MODE);
        *slash = '/';
    }
}

static enum starter_result finish_job(struct starter_job *job, enum starter_result result)
{
    while (result != STARTER_WRITTEN && job->created_count)
        unlink(job->created[--job->created_count]);
    explicit_bzero(job->private_keys, sizeof job->private_keys);
    return result;
}

enum starter_result starter_write(const struct starter *starter, const char *folder)
{
    struct starter_job job = {.starter = starter, .folder = folder};
    secret_generate(job.private_keys[SITE_CLIENT]);
    secret_generate(job.private_keys[SITE_SERVER]);
    make_folder(folder);
    enum starter_result result = write_site(&job, SITE_CLIENT);
    if (result == STARTER_WRITTEN)
        result = write_site(&job, SITE_SERVER);
    return finish_job(&job, result);
}

enum starter_result starter_write_site(const char *name, const struct endpoint *listen,
                                       const char *folder, uint8_t public_key[KEY_SIZE])
{
    struct starter_job job = {.folder = folder};
    secret_generate(job.private_keys[0]);
    secret_derive_public(public_key, job.private_keys[0]);
    make_folder(folder);
    enum starter_result result = write_key(&job, name, job.private_keys[0]);
    if (result == STARTER_WRITTEN) {
        FILE *out = create_file(&job, name, false);
        if (out)
            write_site_config(name, listen, out);
        result = finish_file(&job, out);
    }
    return finish_job(&job, result);
}
