#include "proxy/transport/tunnel_state.h"

#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/utf8.h"

enum { BODY_SIZE_MAX = VARINT_SIZE_MAX + 1 + NAME_SIZE + NOTICE_TEXT_SIZE };

struct notice {
    struct table_entry by_subject;
    struct list in_board, in_due;
    uint64_t number; /* rises with each that its end posts, so that a late one undoes nothing */
    bool arrived;
    uint8_t topic;
    enum notice_class class;
    char name[NAME_SIZE], text[NOTICE_TEXT_SIZE];
};

/* Keyed, and so as good as unique. */
static uint64_t subject_of(const struct notices *notices, unsigned topic, const char *name)
{
    uint8_t hash[crypto_shorthash_BYTES];
    crypto_shorthash(hash, (const uint8_t *)name, strlen(name), notices->salt);
    return bytes_load64(hash) + topic;
}

static enum notice_class class_of(unsigned topic)
{
    return topic == NOTICE_TUNNEL ? NOTICE_CLASS_TUNNEL : NOTICE_CLASS_SERVICE;
}

static struct notice *find(const struct notice_board *board, uint64_t subject)
{
    struct table_entry *entry = table_find(&board->by_subject, subject);
    return entry ? CONTAINER_OF(entry, struct notice, by_subject) : NULL;
}

/* NULL if there is no room. */
static struct notice *add(struct notice_board *board, uint64_t subject, enum notice_class class)
{
    struct notice *notice = board->room[class] > 0 ? calloc(1, sizeof *notice) : NULL;
    if (!notice || !table_insert(&board->by_subject, &notice->by_subject, subject)) {
        free(notice);
        return NULL;
    }
    list_init(&notice->in_due);
    list_init(&notice->in_board);
    list_append(&board->all, &notice->in_board);
    notice->class = class;
    board->room[class]--;
    return notice;
}

static void forget(struct notice_board *board, struct notice *notice)
{
    board->room[notice->class]++;
    table_remove(&board->by_subject, &notice->by_subject);
    list_remove(&notice->in_board);
    list_remove(&notice->in_due);
    free(notice);
}

static void clear(struct notice_board *board)
{
    LIST_FOR_EACH (link, &board->all)
        forget(board, CONTAINER_OF(link, struct notice, in_board));
    table_clear(&board->by_subject);
}

void notices_init(struct notices *notices)
{
    *notices = (struct notices){
        .own.room = {TUNNEL_NOTICES_MAX, SERVICE_NOTICES_MAX, REPLY_NOTICES_MAX},
        /* The peer's replies look like any other notice of a service. */
        .peers.room = {TUNNEL_NOTICES_MAX, SERVICE_NOTICES_MAX + REPLY_NOTICES_MAX}};
    list_init(&notices->own.all);
    list_init(&notices->peers.all);
    list_init(&notices->due);
    randombytes_buf(notices->salt, sizeof notices->salt);
}

void notices_free(struct notices *notices)
{
    clear(&notices->own);
    clear(&notices->peers);
}

static void make_due(struct notices *notices, struct notice *notice)
{
    notice->arrived = false;
    list_append(&notices->due, &notice->in_due);
}

void notices_end_session(struct notices *notices)
{
    clear(&notices->peers);
    LIST_FOR_EACH (link, &notices->own.all) {
        struct notice *notice = CONTAINER_OF(link, struct notice, in_board);
        if (*notice->text && notice->class != NOTICE_CLASS_REPLY)
            make_due(notices, notice);
        else
            forget(&notices->own, notice);
    }
}

static void post(struct notices *notices, enum notice_class class, enum notice_topic topic,
                 const char *name, const char *text)
{
    uint64_t subject = subject_of(notices, topic, name);
    struct notice *notice = find(&notices->own, subject);
    if (strncmp(notice ? notice->text : "", text, NOTICE_TEXT_SIZE - 1) == 0)
        return;
    if (!notice)
        notice = add(&notices->own, subject, class);
    if (!notice)
        return;
    /* A reload has added the service that the peer asked for. */
    if (notice->class == NOTICE_CLASS_REPLY && notices->own.room[class] > 0) {
        notices->own.room[notice->class]++;
        notices->own.room[class]--;
        notice->class = class;
    }
    notice->number = ++notices->last_number;
    notice->topic = (uint8_t)topic;
    snprintf(notice->name, sizeof notice->name, "%s", name);
    snprintf(notice->text, sizeof notice->text, "%s", text);
    make_due(notices, notice);
}

void tunnel_post_notice(struct tunnel *tunnel, enum notice_topic topic, const char *name,
                        const char *text)
{
    post(&tunnel->notices, class_of(topic), topic, name, text);
}

void tunnel_post_reply(struct tunnel *tunnel, enum notice_topic topic, const char *name,
                       const char *text)
{
    post(&tunnel->notices, NOTICE_CLASS_REPLY, topic, name, text);
}

const char *tunnel_read_notice(const struct tunnel *tunnel, enum notice_topic topic,
                               const char *name)
{
    const struct notices *notices = &tunnel->notices;
    const struct notice *notice = find(&notices->peers, subject_of(notices, topic, name));
    return notice ? notice->text : NULL;
}

bool notices_have_arrived(const struct notices *notices, enum notice_topic topic, const char *name)
{
    const struct notice *notice = find(&notices->own, subject_of(notices, topic, name));
    return notice && notice->arrived;
}

bool notices_write(struct notices *notices, struct packet_draft *draft)
{
    bool wrote = false;
    LIST_FOR_EACH (link, &notices->due) {
        if (!draft_fits(draft, BODY_SIZE_MAX + 1))
            break;
        const struct notice *notice = CONTAINER_OF(link, struct notice, in_due);
        uint8_t body[BODY_SIZE_MAX];
        struct writer writer = writer_over(body, sizeof body);
        writer_varint(&writer, notice->number);
        writer_byte(&writer, notice->topic);
        name_write(&writer, notice->name);
        writer_bytes(&writer, notice->text, strlen(notice->text));
        /* So that it is acknowledged at once. */
        if (!wrote)
            writer_byte(&draft->writer, FRAME_PING);
        draft_add(draft, &(struct frame){FRAME_NOTICE, .id = notice->by_subject.key,
                                         .offset = notice->number, .bytes = body,
                                         .size = (size_t)(writer.at - body)});
        list_remove(link);
        wrote = true;
    }
    return wrote;
}

void notices_on_acked(struct notices *notices, const struct item *item)
{
    struct notice *notice = find(&notices->own, item->id);
    if (notice->number != item->offset)
        return;
    notice->arrived = true;
    list_remove(&notice->in_due);
}

void notices_on_lost(struct notices *notices, const struct item *item)
{
    struct notice *notice = find(&notices->own, item->id);
    if (notice->number == item->offset && !notice->arrived)
        make_due(notices, notice);
}

bool notices_on_frame(struct notices *notices, const struct frame *frame)
{
    struct reader reader = {frame->bytes, frame->bytes + frame->size, false};
    uint64_t number = reader_varint(&reader);
    uint8_t topic = reader_byte(&reader);
    char name[NAME_SIZE];
    if (!name_read(&reader, name))
        return false;
    uint64_t subject = subject_of(notices, topic, name);
    struct notice *notice = find(&notices->peers, subject);
    if (!notice)
        notice = add(&notices->peers, subject, class_of(topic));
    if (!notice || number <= notice->number)
        return false;
    /* Escaped here, it is safe whichever output it reaches. */
    char raw[NOTICE_TEXT_SIZE] = "";
    memcpy(raw, reader.at, MIN((size_t)(reader.end - reader.at), sizeof raw - 1));
    utf8_escape(notice->text, sizeof notice->text, raw);
    notice->number = number;
    return topic == NOTICE_TUNNEL;
}
