#include "tests/unit/testing.h"

#include <limits.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "common/prng.h"

const char *testing_data_path(const char *name)
{
    static char path[PATH_MAX];
    const char *folder = getenv("MARKTUN_TEST_DATA");
    snprintf(path, sizeof path, "%s/%s", folder ? folder : MARKTUN_SOURCE_DIR "/../shared/data",
             name);
    if (access(path, R_OK) != 0) {
        print_message("skipped: %s is absent; set MARKTUN_TEST_DATA\n", path);
        skip();
    }
    return path;
}

static struct prng source;

static const char *source_name(void)
{
    return "seeded";
}

static uint32_t source_word(void)
{
    return (uint32_t)prng_next(&source);
}

static void source_fill(void *const out, const size_t size)
{
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)out)[i] = (uint8_t)source_word();
}

void testing_seed_sodium(uint64_t seed)
{
    static randombytes_implementation seeded = {
        .implementation_name = source_name, .random = source_word, .buf = source_fill};
    randombytes_set_implementation(&seeded);
    if (sodium_init() < 0)
        abort();
    source = prng_seeded(seed);
}
