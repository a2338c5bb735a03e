/* An intrusive hash table with 64-bit keys. It owns its buckets, never its entries. */
#ifndef MARKTUN_CONTAINERS_TABLE_H
#define MARKTUN_CONTAINERS_TABLE_H

#include "common/basics.h"

struct table_entry {
    struct table_entry *next;
    uint64_t key;
};

/* Zeroed, it is empty. Where others choose the keys, set `salt` at random before the first use. */
struct table {
    struct table_entry **buckets;
    size_t bucket_count, count;
    uint64_t salt;
};

/* Keys may repeat. False if out of memory. */
bool table_insert(struct table *table, struct table_entry *entry, uint64_t key);

/* The entry must be in the table. */
void table_remove(struct table *table, struct table_entry *entry);

/* The first entry with this key, and the next with the same key; NULL if there is none. */
struct table_entry *table_find(const struct table *table, uint64_t key);
struct table_entry *table_find_next(const struct table_entry *entry);

/* The entry that table_find would look at first, without touching it: for prefetching. */
const struct table_entry *table_guess(const struct table *table, uint64_t key);

/* Starts to fetch the key's bucket from memory. */
void table_prefetch(const struct table *table, uint64_t key);

/* Frees the buckets and leaves the table empty. */
void table_clear(struct table *table);

#endif
