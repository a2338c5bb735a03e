/* The host's clocks, for the layers that may read them. */
#ifndef MARKTUN_COMMON_CLOCK_H
#define MARKTUN_COMMON_CLOCK_H

#include "common/basics.h"

/* CLOCK_MONOTONIC. */
nanos clock_steady(void);

/* CLOCK_MONOTONIC and CLOCK_REALTIME. */
struct instant clock_now(void);

/* The processor time that the calling thread has used. */
nanos clock_thread_work(void);

#endif
