/* What to capture from. */
#ifndef MARKTUN_CAPTURE_SETTINGS_H
#define MARKTUN_CAPTURE_SETTINGS_H

#include <signal.h>

#include "observer-lite/capture/rule.h"

enum { CAPTURE_ERROR_SIZE = 512, CAPTURE_MAGIC_SIZE = 4, CAPTURE_WARNINGS_MAX = 8 };

/* All that it points to must outlive the capture. */
struct capture_settings {
    const char *path;                  /* a pcap or pcapng file, or "-" for stdin */
    const char *interface;             /* instead of a path */
    const struct decode_rules *rules;  /* NULL: the tunnel only */
    const volatile sig_atomic_t *stop; /* NULL, or a flag that ends the input once it is set */
    /* NULL, or called before waiting for a pipe and then ten times a second. */
    void (*waiting)(void *context);
    void *context;
};

#endif
