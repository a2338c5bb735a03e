#include "proxy/io/deadlines.h"

static void place(struct deadline **at, struct deadline *deadline)
{
    *at = deadline;
    if (deadline)
        deadline->pointed_from = at;
}

/* Joins two heaps, of which either may be empty. */
static struct deadline *meld(struct deadline *a, struct deadline *b)
{
    if (!a || !b)
        return a ? a : b;
    struct deadline *root = b->time < a->time ? b : a;
    struct deadline *other = root == a ? b : a;
    place(&other->sibling, root->child);
    place(&root->child, other);
    return root;
}

static struct deadline *take_first(struct deadline **siblings)
{
    struct deadline *first = *siblings;
    if (first) {
        *siblings = first->sibling;
        first->sibling = NULL;
    }
    return first;
}

/* Melding in pairs, and then backwards, is what keeps the heap shallow. */
static struct deadline *meld_siblings(struct deadline *siblings)
{
    struct deadline *pairs = NULL;
    while (siblings) {
        struct deadline *first = take_first(&siblings);
        struct deadline *pair = meld(first, take_first(&siblings));
        pair->sibling = pairs;
        pairs = pair;
    }
    struct deadline *root = NULL;
    while (pairs)
        root = meld(root, take_first(&pairs));
    return root;
}

void deadlines_set(struct deadlines *deadlines, struct deadline *deadline, nanos time)
{
    if (deadline->time != NEVER) {
        place(deadline->pointed_from, deadline->sibling);
        place(&deadlines->first, meld(deadlines->first, meld_siblings(deadline->child)));
    }
    *deadline = (struct deadline){.time = time};
    if (time != NEVER)
        place(&deadlines->first, meld(deadlines->first, deadline));
}
