/* The answers that a server has given and no client has taken up yet, and the flow ids they hold.
 */
#include "proxy/transport/tunnel_state.h"

#include <stdlib.h>

bool offers_claim_flow(struct tunnel *tunnel, struct flow_claim *claim, uint32_t flow)
{
    if (!table_insert(tunnel->responder.flows, &claim->entry, flow_group(flow)))
        return false;
    claim->flow = flow;
    claim->tunnel = tunnel;
    return true;
}

static void release(struct flow_claim *claim)
{
    if (claim->tunnel)
        table_remove(claim->tunnel->responder.flows, &claim->entry);
    claim->tunnel = NULL;
}

void offers_withdraw(struct responder *responder, struct offer *offer)
{
    responder->offer_count--;
    list_remove(&offer->link);
    release(&offer->claim);
    handshake_result_free(&offer->result);
    free(offer);
}

void responder_expire(struct tunnel *tunnel, nanos before)
{
    LIST_FOR_EACH (link, &tunnel->responder.offers) {
        if (offer_of(link)->made < before)
            offers_withdraw(&tunnel->responder, offer_of(link));
    }
}

void responder_withdraw_unlisted(struct tunnel *tunnel)
{
    LIST_FOR_EACH (link, &tunnel->responder.offers) {
        if (!tunnel_settings_list_key(&tunnel->settings, offer_of(link)->result.identities.peer))
            offers_withdraw(&tunnel->responder, offer_of(link));
    }
}

void responder_on_session_end(struct tunnel *tunnel)
{
    duplicate_check_on_session_end(&tunnel->responder.duplicate_check);
    release(&tunnel->responder.claim);
    LIST_FOR_EACH (link, &tunnel->responder.offers) {
        if (offer_of(link)->result.terms.flow == tunnel->session->terms.flow)
            offers_withdraw(&tunnel->responder, offer_of(link));
    }
}

/* The client's clock decides only which offer makes way, so that replays push out each other and
 * not the live client's. It never refuses one: the clock may have been set back. */
void offers_make_way(struct responder *responder)
{
    if (responder->offer_count < OFFERS_MAX)
        return;
    struct offer *stalest = offer_of(responder->offers.next);
    struct offer *latest = offer_of(responder->offers.previous);
    /* The last one stays too, or a clock set back would lose each attempt to the next. */
    LIST_FOR_EACH (link, &responder->offers) {
        if (offer_of(link)->stamp < stalest->stamp && offer_of(link) != latest)
            stalest = offer_of(link);
    }
    offers_withdraw(responder, stalest);
}
