#include "common/containers/table.h"

#include <stdlib.h>

#include "common/prng.h"

enum { FIRST_BUCKET_COUNT = 8 };

static struct table_entry **bucket_of(const struct table *table, uint64_t key)
{
    return &table->buckets[prng_mix(key ^ table->salt) & (table->bucket_count - 1)];
}

static void link_entry(struct table *table, struct table_entry *entry)
{
    struct table_entry **bucket = bucket_of(table, entry->key);
    entry->next = *bucket;
    *bucket = entry;
}

static bool grow(struct table *table)
{
    struct table old = *table;
    size_t count = old.bucket_count ? old.bucket_count * 2 : FIRST_BUCKET_COUNT;
    struct table_entry **buckets = calloc(count, sizeof(struct table_entry *));
    if (!buckets)
        return false;
    table->buckets = buckets;
    table->bucket_count = count;
    for (size_t i = 0; i < old.bucket_count; i++) {
        for (struct table_entry *entry = old.buckets[i], *next; entry; entry = next) {
            next = entry->next;
            link_entry(table, entry);
        }
    }
    free(old.buckets);
    return true;
}

bool table_insert(struct table *table, struct table_entry *entry, uint64_t key)
{
    if (table->count >= table->bucket_count && !grow(table))
        return false;
    entry->key = key;
    link_entry(table, entry);
    table->count++;
    return true;
}

void table_remove(struct table *table, struct table_entry *entry)
{
    struct table_entry **at = bucket_of(table, entry->key);
    while (*at != entry)
        at = &(*at)->next;
    *at = entry->next;
    table->count--;
}

static struct table_entry *first_match(struct table_entry *entry, uint64_t key)
{
    while (entry && entry->key != key)
        entry = entry->next;
    return entry;
}

struct table_entry *table_find(const struct table *table, uint64_t key)
{
    return table->count ? first_match(*bucket_of(table, key), key) : NULL;
}

struct table_entry *table_find_next(const struct table_entry *entry)
{
    return first_match(entry->next, entry->key);
}

const struct table_entry *table_guess(const struct table *table, uint64_t key)
{
    return table->bucket_count ? *bucket_of(table, key) : NULL;
}

void table_prefetch(const struct table *table, uint64_t key)
{
    if (table->bucket_count)
        __builtin_prefetch((const void *)bucket_of(table, key));
    __asm__ volatile(""); /* else GCC finds no effect here, and drops the calls */
}

void table_clear(struct table *table)
{
    free(table->buckets);
    *table = (struct table){.salt = table->salt};
}
