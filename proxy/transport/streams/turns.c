#include "proxy/transport/streams/turns.h"

#include <stdlib.h>

enum {
    TURN = 1500, /* bytes */
    FRESH_SIZE_MAX = 4096,
    FRESH_TURNS_IN_A_ROW = 8,
    /* Senders are numbered in order, so those that come to share a party are far apart in time. */
    PARTIES_OF_A_SERVICE = 4096,
};

static uint64_t service_key(uint32_t service)
{
    return (uint64_t)service << 32 | PARTIES_OF_A_SERVICE;
}

static uint64_t sender_key(uint32_t service, uint32_t sender)
{
    return (uint64_t)service << 32 | sender % PARTIES_OF_A_SERVICE;
}

static void init(struct party *party, struct party *parent)
{
    *party = (struct party){
        .parent = parent, .allowance = TURN, .behind_since = NEVER, .fresh_since = NEVER};
    list_init(&party->place);
    list_init(&party->fresh);
    list_init(&party->members);
    list_init(&party->ahead);
}

static struct party *party_at(struct list *place)
{
    return CONTAINER_OF(place, struct party, place);
}

static void forget(struct turns *turns, struct party *party)
{
    list_remove(&party->place);
    list_remove(&party->ahead);
    table_remove(&turns->by_key, &party->entry);
    free(party);
}

/* Only for a party whose members have none of their own. */
static void forget_with_members(struct turns *turns, struct party *party)
{
    LIST_FOR_EACH (place, &party->members)
        forget(turns, party_at(place));
    forget(turns, party);
}

void turns_init(struct turns *turns)
{
    init(&turns->all, NULL);
    turns->by_key = (struct table){0};
}

void turns_clear(struct turns *turns)
{
    LIST_FOR_EACH (place, &turns->all.members)
        forget_with_members(turns, party_at(place));
    table_clear(&turns->by_key);
    turns_init(turns);
}

static struct party *find(const struct turns *turns, uint64_t key)
{
    struct table_entry *entry = table_find(&turns->by_key, key);
    return entry ? CONTAINER_OF(entry, struct party, entry) : NULL;
}

static struct party *find_or_create(struct turns *turns, struct party *parent, uint64_t key)
{
    struct party *party = find(turns, key);
    if (party)
        return party;
    party = malloc(sizeof *party);
    if (!party)
        return NULL;
    init(party, parent);
    if (!table_insert(&turns->by_key, &party->entry, key)) {
        free(party);
        return NULL;
    }
    list_append(&parent->members, &party->place);
    return party;
}

struct party *turns_add(struct turns *turns, uint32_t service, uint32_t sender, size_t size)
{
    struct party *group = find_or_create(turns, &turns->all, service_key(service));
    struct party *member = group ? find_or_create(turns, group, sender_key(service, sender)) : NULL;
    if (!member)
        return NULL;
    turns->all.waiting++;
    for (struct party *party = member; party->parent; party = party->parent) {
        /* Only its turn renews an allowance, so going ahead gains no bytes. */
        if (party->waiting++ == 0 && party->allowance > 0 && size <= FRESH_SIZE_MAX) {
            party->behind_since = NEVER;
            list_append(&party->parent->fresh, &party->ahead);
        }
    }
    return member;
}

struct party *turns_find(const struct turns *turns, uint32_t service, uint32_t sender)
{
    return find(turns, sender_key(service, sender));
}

static struct party *next_member(struct turns *turns, struct party *parent, nanos now)
{
    bool any_fresh = !list_is_empty(&parent->fresh);
    parent->fresh_since = any_fresh ? MIN(parent->fresh_since, now) : NEVER;
    if (any_fresh && parent->fresh_turns < FRESH_TURNS_IN_A_ROW)
        return CONTAINER_OF(parent->fresh.next, struct party, ahead);
    for (;;) {
        /* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): a forgotten party has left the list */
        struct party *party = party_at(parent->members.next);
        if (party->allowance > 0 && party->waiting > 0)
            return party;
        if (party->allowance > 0) {
            forget_with_members(turns, party);
            continue;
        }
        if (party->waiting > 0)
            party->behind_since = MIN(party->behind_since, now);
        party->allowance += TURN;
        list_append(&parent->members, &party->place);
    }
}

struct party *turns_next(struct turns *turns, nanos now)
{
    return next_member(turns, next_member(turns, &turns->all, now), now);
}

void turns_charge(struct party *sender, size_t size)
{
    for (struct party *party = sender; party->parent; party = party->parent) {
        struct party *parent = party->parent;
        parent->fresh_turns = parent->members.next == &party->place ? 0 : parent->fresh_turns + 1;
        party->allowance -= (int64_t)size;
        if (party->allowance <= 0)
            list_remove(&party->ahead);
    }
}

void turns_remove(struct party *sender)
{
    for (struct party *party = sender; party; party = party->parent) {
        if (--party->waiting == 0)
            list_remove(&party->ahead);
    }
}
