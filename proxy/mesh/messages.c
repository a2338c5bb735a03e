/* Each layout is written once, and serves both to write and to read: every call takes a field's
 * value and gives it back, or gives the value that was read. */
#include "proxy/mesh/messages.h"

#include <stdlib.h>

#include "proxy/config/name.h"
#include "proxy/transport/frames/wire.h"

/* These leave room to add up all that a mesh's sites can say. */
#define AGE_MAX (3650 * (86400 * SECOND))
#define RTT_MAX (3600 * SECOND)
#define PACKETS_MAX (UINT64_C(1) << 40)

enum { PARTS_PER_MILLION = 1000000, IPV4_SIZE = 4, IPV6_SIZE = 16 };

struct codec {
    bool reads;
    struct reader reader;
    struct writer writer;
};

static void require(struct codec *codec, bool condition)
{
    codec->reader.failed |= !condition;
}

static uint64_t number(struct codec *codec, uint64_t value, uint64_t most)
{
    if (!codec->reads) {
        writer_varint(&codec->writer, MIN(value, most));
        return MIN(value, most);
    }
    value = reader_varint(&codec->reader);
    require(codec, value <= most);
    return codec->reader.failed ? 0 : value;
}

static bool flag(struct codec *codec, bool value)
{
    return number(codec, value, 1);
}

static unsigned below(struct codec *codec, size_t value, size_t count)
{
    require(codec, count > 0);
    return (unsigned)number(codec, value, count ? count - 1 : 0);
}

static nanos duration(struct codec *codec, nanos value, nanos most)
{
    return (nanos)number(codec, (uint64_t)MAX(value, 0), (uint64_t)most);
}

static void raw(struct codec *codec, void *bytes, size_t size)
{
    const uint8_t *read = codec->reads ? reader_bytes(&codec->reader, size) : NULL;
    if (read)
        memcpy(bytes, read, size);
    else if (!codec->reads)
        writer_bytes(&codec->writer, bytes, size);
}

static void name(struct codec *codec, char text[NAME_SIZE])
{
    size_t length = below(codec, strlen(text), NAME_SIZE);
    raw(codec, text, length);
    require(codec, strlen(text) == length && !name_problem(text));
}

/* The count of an array, which a reader allocates. Each item takes at least a byte. */
static void *array(struct codec *codec, void *items, size_t *count, size_t most, size_t item_size)
{
    *count = (size_t)number(codec, *count, most);
    if (!codec->reads)
        return items;
    require(codec, *count <= (size_t)(codec->reader.end - codec->reader.at));
    items = codec->reader.failed ? NULL : calloc(*count + 1, item_size);
    require(codec, items != NULL);
    *count = items ? *count : 0;
    return items;
}

static void packets(struct codec *codec, uint64_t *sent, uint64_t *lost)
{
    *sent = number(codec, *sent, PACKETS_MAX);
    *lost = number(codec, *lost, *sent);
}

static void code_hop(struct codec *codec, struct hop *hop)
{
    hop->size = (uint8_t)number(codec, hop->size, IPV6_SIZE);
    require(codec, hop->size == 0 || hop->size == IPV4_SIZE || hop->size == IPV6_SIZE);
    raw(codec, hop->host, hop->size);
}

static void code_place(struct codec *codec, struct place *place)
{
    place->finding = below(codec, place->finding, FINDING_COUNT);
    place->detail = below(codec, place->detail, DETAIL_COUNT);
    place->link_count = (size_t)number(codec, place->link_count, PLACE_LINKS_MAX);
    for (size_t i = 0; i < place->link_count; i++) {
        code_hop(codec, &place->links[i].from);
        code_hop(codec, &place->links[i].to);
    }
}

static void code_row(struct codec *codec, struct summary_row *row)
{
    name(codec, row->peer);
    row->state = below(codec, row->state, PEER_STATE_COUNT);
    row->down_for = duration(codec, row->down_for, AGE_MAX);
    row->rtt = duration(codec, row->rtt, RTT_MAX);
    row->usual_rtt = duration(codec, row->usual_rtt, RTT_MAX);
    packets(codec, &row->sent[FAULT_OUT], &row->lost[FAULT_OUT]);
    packets(codec, &row->sent[FAULT_IN], &row->lost[FAULT_IN]);
    row->path_count = (unsigned)number(codec, row->path_count, PATHS_MAX);
}

static void code_claim(struct codec *codec, struct claim *claim)
{
    claim->id = number(codec, claim->id, PACKETS_MAX);
    claim->kind = below(codec, claim->kind, INCIDENT_KIND_COUNT);
    claim->cause = below(codec, claim->cause, CAUSE_COUNT);
    claim->direction = below(codec, claim->direction, FAULT_DIRECTION_COUNT);
    claim->age = duration(codec, claim->age, AGE_MAX);
    claim->added_delay = duration(codec, claim->added_delay, RTT_MAX);
    claim->episodes = (unsigned)number(codec, claim->episodes, UINT32_MAX);
    claim->hit_traffic = flag(codec, claim->hit_traffic);
    claim->on_traffic = flag(codec, claim->on_traffic);
    code_place(codec, &claim->place);
}

static void code_part(struct codec *codec, const struct summary *summary, struct claim_part *part)
{
    part->claim = below(codec, part->claim, summary->claim_count);
    part->row = below(codec, part->row, summary->row_count);
    uint64_t high = number(codec, part->slots >> 32, UINT32_MAX);
    part->slots = high << 32 | number(codec, part->slots & UINT32_MAX, UINT32_MAX);
    packets(codec, &part->sent, &part->lost);
}

static void code_summary(struct codec *codec, void *subject)
{
    struct summary *summary = subject;
    name(codec, summary->site);
    summary->rows =
        array(codec, summary->rows, &summary->row_count, SUMMARY_SITES_MAX, sizeof *summary->rows);
    for (size_t i = 0; i < summary->row_count; i++) {
        code_row(codec, &summary->rows[i]);
        require(codec, strcmp(summary->rows[i].peer, summary->site) != 0);
        require(codec, i == 0 || strcmp(summary->rows[i - 1].peer, summary->rows[i].peer) < 0);
    }
    summary->claims = array(codec, summary->claims, &summary->claim_count, SUMMARY_CLAIMS_MAX,
                            sizeof *summary->claims);
    for (size_t i = 0; i < summary->claim_count; i++)
        code_claim(codec, &summary->claims[i]);
    summary->parts = array(codec, summary->parts, &summary->part_count, SUMMARY_PARTS_MAX,
                           sizeof *summary->parts);
    for (size_t i = 0; i < summary->part_count; i++)
        code_part(codec, summary, &summary->parts[i]);
    summary->gaps =
        array(codec, summary->gaps, &summary->gap_count, SUMMARY_GAPS_MAX, sizeof *summary->gaps);
    for (size_t i = 0; i < summary->gap_count; i++) {
        name(codec, summary->gaps[i].site);
        name(codec, summary->gaps[i].lacks);
    }
}

static void code_hops(struct codec *codec, struct hops *hops)
{
    hops->count = (uint8_t)number(codec, hops->count, HOPS_MAX);
    for (size_t i = 0; i < hops->count; i++)
        code_hop(codec, &hops->routers[i]);
    hops->reached = flag(codec, hops->reached);
    hops->labelled = (uint32_t)number(codec, hops->labelled, UINT32_MAX);
    hops->black_holed = flag(codec, hops->black_holed);
    hops->passed = (uint8_t)number(codec, hops->passed, hops->count);
    hops->stopped = (uint8_t)number(codec, hops->stopped, hops->count + 1U);
}

static void code_evidence(struct codec *codec, void *subject)
{
    struct site_evidence *evidence = subject;
    evidence->routes = array(codec, evidence->routes, &evidence->route_count, EVIDENCE_ROUTES_MAX,
                             sizeof *evidence->routes);
    for (size_t i = 0; i < evidence->route_count; i++) {
        struct route_evidence *route = &evidence->routes[i];
        route->question = below(codec, route->question, QUESTIONS_MAX);
        name(codec, route->peer);
        route->affected = flag(codec, route->affected);
        code_hop(codec, &route->near);
        code_hop(codec, &route->far);
        code_hops(codec, &route->hops);
        code_hops(codec, &route->back);
    }
}

static void *code_names(struct codec *codec, char (*names)[NAME_SIZE], size_t *count)
{
    names = array(codec, names, count, SUMMARY_SITES_MAX, NAME_SIZE);
    for (size_t i = 0; i < *count; i++) {
        name(codec, names[i]);
        require(codec, i == 0 || strcmp(names[i - 1], names[i]) < 0);
    }
    return names;
}

static void code_question(struct codec *codec, struct question *question)
{
    question->kind = below(codec, question->kind, INCIDENT_KIND_COUNT);
    question->age = duration(codec, question->age, AGE_MAX);
    question->added_delay = duration(codec, question->added_delay, RTT_MAX);
    question->loss_ppm = (uint32_t)number(codec, question->loss_ppm, PARTS_PER_MILLION);
    code_place(codec, &question->place);
}

static void code_request(struct codec *codec, void *subject)
{
    struct request *request = subject;
    struct site_roster *roster = &request->roster;
    request->kind = below(codec, request->kind, REQUEST_KIND_COUNT);
    if (request->kind == REQUEST_ROSTER) {
        roster->sites = code_names(codec, roster->sites, &roster->site_count);
        roster->lacking = code_names(codec, roster->lacking, &roster->lacking_count);
    } else if (request->kind == REQUEST_SUMMARY) {
        name(codec, request->site);
        name(codec, request->asker);
    } else {
        request->question_count = (size_t)number(codec, request->question_count, QUESTIONS_MAX);
        for (size_t i = 0; i < request->question_count; i++)
            code_question(codec, &request->questions[i]);
    }
}

static struct message encode(void (*code)(struct codec *, void *), void *subject)
{
    uint8_t *bytes = malloc(MESSAGE_SIZE_MAX);
    if (!bytes)
        return (struct message){0};
    struct codec codec = {.writer = writer_over(bytes, MESSAGE_SIZE_MAX)};
    code(&codec, subject);
    size_t size = (size_t)(codec.writer.at - bytes);
    uint8_t *fitted = codec.writer.failed ? NULL : realloc(bytes, size);
    if (!fitted)
        free(bytes);
    return (struct message){fitted, fitted ? size : 0};
}

static bool decode(struct message message, void (*code)(struct codec *, void *), void *subject)
{
    if (!message.size)
        return false;
    struct codec codec = {.reads = true,
                          .reader = {message.bytes, message.bytes + message.size, false}};
    code(&codec, subject);
    return !codec.reader.failed;
}

struct message message_of_request(struct request *request)
{
    return encode(code_request, request);
}

struct message message_of_summary(struct summary *summary)
{
    return encode(code_summary, summary);
}

struct message message_of_evidence(struct site_evidence *evidence)
{
    return encode(code_evidence, evidence);
}

bool message_read_request(struct message message, struct request *request)
{
    *request = (struct request){0};
    bool good = decode(message, code_request, request);
    if (!good)
        roster_clear(&request->roster);
    return good;
}

bool message_read_summary(struct message message, struct summary *summary)
{
    *summary = (struct summary){0};
    bool good = decode(message, code_summary, summary);
    if (!good)
        summary_clear(summary);
    return good;
}

bool message_read_evidence(struct message message, struct site_evidence *evidence)
{
    *evidence = (struct site_evidence){0};
    bool good = decode(message, code_evidence, evidence);
    if (!good)
        site_evidence_clear(evidence);
    return good;
}
