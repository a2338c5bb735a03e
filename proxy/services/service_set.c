#include "proxy/services/service_set.h"

#include <sodium.h>

void service_set_init(struct service_set *set, struct host *host, struct task *task)
{
    /* Numbers start at random, so that a restart does not take over the old senders' sockets. */
    *set = (struct service_set){.host = host, .task = task, .next_sender = randombytes_random()};
    randombytes_buf(&set->callers.salt, sizeof set->callers.salt);
    list_init(&set->all);
}

void service_set_clear(struct service_set *set)
{
    table_clear(&set->senders);
    table_clear(&set->callers);
}
