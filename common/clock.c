#include "common/clock.h"

#include <time.h>

static nanos read_clock(clockid_t id)
{
    struct timespec time;
    clock_gettime(id, &time);
    return time.tv_sec * SECOND + time.tv_nsec;
}

nanos clock_steady(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

struct instant clock_now(void)
{
    return (struct instant){clock_steady(), read_clock(CLOCK_REALTIME)};
}

nanos clock_thread_work(void)
{
    return read_clock(CLOCK_THREAD_CPUTIME_ID);
}
