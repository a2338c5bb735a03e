/* What to capture from. */
#ifndef MARKTUN_CAPTURE_SETTINGS_H
#define MARKTUN_CAPTURE_SETTINGS_H

#include <signal.h>

#include "observer-lite/capture/rule.h"

enum { CAPTURE_ERROR_SIZE = 512, CAPTURE_WARNINGS_MAX = 12 };

/* All that it points to must outlive the capture. */
struct capture_settings {
    const char *const *paths; /* the files of one point, in any order; "-" is stdin */
    size_t path_count;
    const char *interface;             /* instead of paths */
    const struct decode_rules *rules;  /* NULL: the tunnel only */
    const volatile sig_atomic_t *stop; /* NULL, or a flag that ends the input once it is set */
    /* NULL, or called before waiting for a pipe and then ten times a second. */
    void (*waiting)(void *context);
    void *context;
    bool quiet; /* shows no progress, even on a terminal */
};

#endif
