#include "observer-lite/capture/bytes/progress.h"

#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/terminal.h"
#include "common/units.h"

#define REDRAW_INTERVAL (200 * MILLISECOND)

/* A smaller input shows progress only if it turns out to be slow. */
#define LARGE_SIZE (32 * MIB)

void progress_start(struct progress *progress, const char *const *paths, size_t count)
{
    *progress = (struct progress){0};
    if (!terminal_is_interactive(stderr))
        return;
    uint64_t total = 0;
    for (size_t i = 0; i < count; i++) {
        struct stat status;
        if ((strcmp(paths[i], "-") ? stat(paths[i], &status) : fstat(STDIN_FILENO, &status)) != 0 ||
            !S_ISREG(status.st_mode))
            return;
        total += (uint64_t)status.st_size;
    }
    progress->total = total;
    progress->due = total < LARGE_SIZE ? clock_steady() + 2 * REDRAW_INTERVAL : 0;
}

void progress_add(struct progress *progress, size_t bytes)
{
    if (!progress->total)
        return;
    progress->done = MIN(progress->done + bytes, progress->total);
    nanos now = clock_steady();
    if (now < progress->due)
        return;
    progress->due = now + REDRAW_INTERVAL;
    progress->shown = true;
    char total[UNITS_TEXT_SIZE];
    fprintf(stderr, "reading: %u%% of %s\033[K\r",
            (unsigned)(100 * (double)progress->done / (double)progress->total),
            units_format_size(progress->total, total));
}

void progress_hide(struct progress *progress)
{
    if (progress->shown)
        fputs("\033[K", stderr);
    progress->shown = false;
}
