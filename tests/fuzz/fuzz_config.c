/* Any bytes as a config: it is refused with its place, or what it gives keeps config.h's promises.
 */
#include <string.h>

#include <sodium.h>

#include "proxy/config/config.h"
#include "proxy/config/file_names.h"
#include "tests/fuzz/fuzzing.h"
#include "tests/unit/key_files.h"

#define PATH "/nonexistent/x.ini"

static void check_config(const struct config *config)
{
    FUZZ_CHECK(config->tunnel_count >= 1 || config->mesh.site_count >= 1);
    FUZZ_CHECK(file_name_fits_socket(config->global.control));
    for (size_t i = 0; i < config->tunnel_count; i++) {
        const struct tunnel_settings *settings = &config->tunnels[i].settings;
        FUZZ_CHECK(settings->name[0] && config->tunnels[i].address.port);
        FUZZ_CHECK(settings->marks == marks_usable(settings->marks));
        FUZZ_CHECK(!settings->hidden_delay || !(settings->marks & MARK_SPIN));
        FUZZ_CHECK(settings->q_log2 >= HEADER_Q_LOG2_MIN && settings->q_log2 <= HEADER_Q_LOG2_MAX);
        FUZZ_CHECK(settings->rekey_after > 0 && settings->dead_after > 0);
        FUZZ_CHECK(!settings->mtu || (settings->mtu >= MTU_MIN && settings->mtu <= MTU_MAX));
    }
    for (size_t i = 0; i < config->service_count; i++) {
        const struct config_service *service = &config->services[i];
        FUZZ_CHECK(service->tunnel < config->tunnel_count);
        bool has_address = service->address.port || endpoint_is_unix(&service->address);
        FUZZ_CHECK(has_address != config_service_is_transparent(service));
        FUZZ_CHECK(has_address == !(service->listens ? service->intercept : service->allow).count);
        FUZZ_CHECK(service->address.port + service->further_ports <= UINT16_MAX);
        FUZZ_CHECK(service->max_connections >= 1);
        FUZZ_CHECK(service->protocol == SERVICE_TCP || service->idle_timeout > 0);
    }

    char *printed;
    size_t size;
    FILE *out = open_memstream(&printed, &size);
    config_print(config, out);
    fclose(out);
    FUZZ_CHECK(!strchr(printed, '\x1b'));
    free(printed);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    FUZZ_CHECK(sodium_init() >= 0);
    struct config_error error;
    struct config *config = config_parse(PATH, data, size, key_files_open, &error);
    if (config) {
        check_config(config);
    } else {
        const char *line = error.text + strlen(PATH ":");
        FUZZ_CHECK(strncmp(error.text, PATH ":", strlen(PATH ":")) == 0);
        FUZZ_CHECK(*line >= '1' && *line <= '9' && !strchr(error.text, '\n'));
        FUZZ_CHECK(!strstr(error.text, KEY_FILES_A_PRIVATE));
    }
    config_free(config);
    return 0;
}
