/* A peer's messages, and the view that is made with them. The input is a summary, and from its
 * middle on also evidence and a request. What this site measured must come through unchanged. */
#include <stdlib.h>

#include "proxy/mesh/merger.h"
#include "proxy/mesh/messages.h"
#include "proxy/mesh/view_json.h"
#include "tests/fuzz/fuzzing.h"

#define NOW (INT64_C(1790000000) * SECOND)

static struct summary_row rows[] = {{"b", PEER_UP, 0, 7, 0, {100, 100}, {3, 0}, 8},
                                    {"c", PEER_UP, 0, 9, 0, {100, 100}, {0, 0}, 8}};
static struct claim claim = {.id = 1,
                             .kind = INCIDENT_LOSS,
                             .cause = CAUSE_PATH,
                             .age = SECOND,
                             .place = {.finding = FINDING_LINK,
                                       .link_count = 2,
                                       .links = {{{4, {1}}, {4, {2}}}, {{4, {2}}, {4, {3}}}}}};
static struct claim_part part = {0, 0, 1, 100, 3};

static void check_view(const struct mesh_view *view)
{
    const struct mesh_pair *hit = mesh_view_pair(view, view->own, mesh_view_find(view, "b"));
    const struct mesh_pair *spared = mesh_view_pair(view, mesh_view_find(view, "c"), view->own);
    FUZZ_CHECK(hit->state == PAIR_DEGRADED && hit->rtt == 7 && hit->lost == 3);
    FUZZ_CHECK(spared->state == PAIR_UP && spared->rtt == 9 && spared->lost == 0);
    size_t own_faults = 0;
    for (const struct mesh_fault *each = view->faults; each < view->faults + view->fault_count;
         each++) {
        const struct fault *fault = each->fault;
        FUZZ_CHECK(!strchr(each->text, '\x1b'));
        own_faults += fault->id == claim.id;
        FUZZ_CHECK(fault->id != claim.id || (fault->kind == INCIDENT_LOSS && fault->lost == 3 &&
                                             fault->place.link_count > 0));
    }
    FUZZ_CHECK(own_faults == 1);

    json_t *object = mesh_view_to_json(view);
    struct mesh_view *copy = mesh_view_from_json(object);
    FUZZ_CHECK(copy && copy->fault_count == view->fault_count);
    mesh_view_free(copy);
    json_decref(object);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct message whole = {(uint8_t *)data, size};
    struct message half = {whole.bytes + size / 2, size - size / 2};
    struct request request;
    if (message_read_request(half, &request))
        roster_clear(&request.roster);

    struct summary summaries[2] = {{"a", rows, &claim, &part, NULL, COUNT_OF(rows), 1, 1, 0}};
    struct site_evidence evidence[2] = {0};
    message_read_evidence(half, &evidence[1]);
    if (message_read_summary(whole, &summaries[1]) && strcmp(summaries[1].site, "b") == 0) {
        struct mesh_view *view =
            merger_finish(merger_create(summaries, 2, true, NOW), evidence, NULL);
        check_view(view);
        mesh_view_free(view);
    }
    summary_clear(&summaries[1]);
    site_evidence_clear(&evidence[1]);
    return 0;
}
