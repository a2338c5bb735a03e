#include "proxy/services/throttle.h"

#include "common/clock.h"

/* What a quiet service may send at once. It also makes up for a loop that runs late. */
#define BURST_TIME (100 * MILLISECOND)

/* A turn is short, so that a small request waits little behind the bulk of its service. */
#define TURN_TIME (2 * MILLISECOND)
enum { TURN_SIZE_MIN = 1400 };

/* The tunnel's and IP's headers in a full packet, which a tunnel's max_rate counts too. */
#define HEADER_FACTOR 1.05

static void serve_line(struct task *task)
{
    struct throttle *throttle = CONTAINER_OF(task, struct throttle, task);
    nanos now = clock_steady();
    nanos stop = now + TURN_TIME;
    while (!list_is_empty(&throttle->line) && throttle_is_open(throttle, now) && now < stop) {
        struct throttle_waiter *waiter =
            CONTAINER_OF(throttle->line.next, struct throttle_waiter, in_line);
        list_remove(&waiter->in_line);
        throttle->served = waiter;
        waiter->resume(waiter);
        now = clock_steady();
    }
    throttle->served = NULL;
    if (!list_is_empty(&throttle->line))
        task_wake_by(task, throttle->paid_until);
}

void throttle_init(struct throttle *throttle, struct loop *loop)
{
    *throttle = (struct throttle){0};
    list_init(&throttle->line);
    task_init(&throttle->task, loop, serve_line);
}

void throttle_reset(struct throttle *throttle)
{
    throttle->paid_until = MIN(throttle->paid_until, clock_steady());
    if (!list_is_empty(&throttle->line))
        task_wake(&throttle->task);
}

size_t throttle_ask(struct throttle *throttle, struct throttle_waiter *waiter, uint64_t rate,
                    nanos now)
{
    bool has_turn = list_is_empty(&throttle->line) || throttle->served == waiter;
    throttle->served = NULL;
    if (has_turn && throttle_is_open(throttle, now))
        return (size_t)MAX(rate / 8 / (SECOND / TURN_TIME), TURN_SIZE_MIN);
    if (list_is_empty(&waiter->in_line))
        list_append(&throttle->line, &waiter->in_line);
    task_wake_by(&throttle->task, throttle->paid_until);
    return 0;
}

void throttle_charge(struct throttle *throttle, size_t size, uint64_t rate, nanos now)
{
    double seconds = HEADER_FACTOR * 8 * (double)size / (double)rate;
    throttle->paid_until =
        MAX(throttle->paid_until, now - BURST_TIME) + (nanos)(seconds * (double)SECOND);
}
