/* The things that a history file takes, as they wait for its thread. */
#ifndef MARKTUN_HISTORY_ENTRY_H
#define MARKTUN_HISTORY_ENTRY_H

#include "common/header.h"
#include "proxy/history/minute.h"
#include "proxy/transport/frames/limits.h"

#define HISTORY_NOT_BUILT "this marktun was built without libsqlite3"

enum { HISTORY_KEY_SIZE = 45, HISTORY_PROBLEM_SIZE = 512 };

/* The ends' public keys, as a config gives them, show which tunnels of two files are one pair. */
struct history_tunnel {
    char name[NAME_SIZE];
    bool server;
    char client_key[HISTORY_KEY_SIZE], server_key[HISTORY_KEY_SIZE];
    bool unavailable; /* when it was last measured */
};

/* The traffic moved to another path, or one direction of its path passes other routers. */
struct route_change {
    nanos time;
    enum direction direction; /* both for a move */
    unsigned from_path, to_path;
    const char *before, *after; /* routers with blanks between them, and * for a silent one */
};

struct stored_fault {
    uint64_t id;
    nanos start, end;
    const char *record; /* JSON */
};

enum entry_kind { ENTRY_MINUTE, ENTRY_ROUTE, ENTRY_FAULT };

/* One allocation, of `size` bytes. Its strings are in `text`. */
struct history_entry {
    struct history_entry *next;
    size_t size;
    enum entry_kind kind;
    struct history_tunnel tunnel; /* not of a fault */
    union {
        struct minute minute;
        struct route_change route;
        struct stored_fault fault;
    };
    char text[];
};

struct fault;
struct link_names;

/* Each copies what it is given, and is for free(). NULL without memory. */
struct history_entry *entry_of_minute(const struct history_tunnel *tunnel,
                                      const struct minute *minute);
struct history_entry *entry_of_route(const struct history_tunnel *tunnel,
                                     const struct route_change *route);
struct history_entry *entry_of_fault(const struct fault *fault, const struct link_names *names);

/* Frees a list of them. */
void entries_free(struct history_entry *first);

#endif
