#include "proxy/history/peer_losses.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define NOTICE_NAME "lost"

enum { READINGS_BETWEEN_POSTS = 5 };

void peer_losses_init(struct peer_losses *losses, const struct tunnel_status *status)
{
    *losses = (struct peer_losses){.counting = status->counters.flows == 1,
                                   .session = status->flow ^ status->slot};
}

void peer_losses_restart(struct peer_losses *losses, const struct tunnel *tunnel)
{
    struct tunnel_status status;
    tunnel_get_status(tunnel, &status);
    *losses = (struct peer_losses){.counting = true,
                                   .session = status.flow ^ status.slot,
                                   .at_start = status.counters,
                                   .missed_before = losses->missed_before + losses->missed};
}

static uint64_t growth(uint64_t total, uint64_t before)
{
    return total - MIN(total, before);
}

static uint64_t inward_lost(const struct tunnel_counters *counters)
{
    return growth(counters->packets_expected, counters->packets_received);
}

static void post(struct peer_losses *losses, struct tunnel *tunnel, uint64_t lost)
{
    losses->quiet_readings -= losses->quiet_readings > 0;
    if (lost <= losses->posted || losses->quiet_readings)
        return;
    char text[NOTICE_TEXT_SIZE];
    snprintf(text, sizeof text, "%08" PRIx32 " %" PRIu64, losses->session, lost);
    tunnel_post_notice(tunnel, NOTICE_TUNNEL, NOTICE_NAME, text);
    losses->posted = lost;
    losses->quiet_readings = READINGS_BETWEEN_POSTS;
}

/* 0 if the peer has posted nothing for this session. */
static uint64_t read_peers(const struct peer_losses *losses, const struct tunnel *tunnel)
{
    const char *text = tunnel_read_notice(tunnel, NOTICE_TUNNEL, NOTICE_NAME);
    char *rest = NULL;
    return text && strtoull(text, &rest, 16) == losses->session ? strtoull(rest, NULL, 10) : 0;
}

uint64_t peer_losses_exchange(struct peer_losses *losses, struct tunnel *tunnel,
                              const struct tunnel_status *status)
{
    const struct tunnel_counters *now = &status->counters;
    if (losses->counting && status->state == TUNNEL_UP && now->moves != losses->at_start.moves) {
        post(losses, tunnel, growth(now->packets_lost, losses->at_start.packets_lost));
        uint64_t counted = growth(inward_lost(now), inward_lost(&losses->at_start));
        uint64_t missed = growth(read_peers(losses, tunnel), counted);
        losses->missed = CLAMP(missed, losses->missed, UINT32_MAX);
    }
    return losses->missed_before + losses->missed;
}
