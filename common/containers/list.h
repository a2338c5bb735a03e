/* A circular intrusive list. A head and a link are the same type, and both need list_init. */
#ifndef MARKTUN_CONTAINERS_LIST_H
#define MARKTUN_CONTAINERS_LIST_H

#include "common/basics.h"

struct list {
    struct list *next, *previous;
};

static inline void list_init(struct list *list)
{
    list->next = list->previous = list;
}

/* Of a head: it has no members. Of a link: it is in no list. */
static inline bool list_is_empty(const struct list *list)
{
    return list->next == list;
}

/* Harmless on a link that is in no list. */
static inline void list_remove(struct list *link)
{
    link->previous->next = link->next;
    link->next->previous = link->previous;
    list_init(link);
}

/* Moves the link to the end of the list, from wherever it is. */
static inline void list_append(struct list *head, struct list *link)
{
    list_remove(link);
    link->previous = head->previous;
    link->next = head;
    head->previous->next = link;
    head->previous = link;
}

/* The body may remove or free `link`, but no other member. */
#define LIST_FOR_EACH(link, head)                                                                  \
    for (struct list * (link) = (head)->next, *link##_after = (link)->next; (link) != (head);      \
         (link) = link##_after, link##_after = (link)->next)

#endif
