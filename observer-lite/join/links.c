#include "observer-lite/join/links.h"

static void note_link(struct links *links, uint32_t id, const struct block *block)
{
    struct link *link = links->list;
    while (link < links->list + links->count && link->id != id)
        link++;
    if (link == links->list + LINKS_MAX)
        return;
    if (link == links->list + links->count) {
        *link = (struct link){.id = id, .starts_cut = block->partial};
        links->count++;
    }
    link->reported = true;
    link->awaited = block->partial || block->packets;
}

/* A packet takes one link only, so the number of a block's first packet tells the links apart. */
static bool count_the_same(const struct link_part *held, uint32_t link, const struct block *block)
{
    if (held->block.partial || block->partial || (!held->block.first && !block->first))
        return held->link == link;
    return held->block.first && block->first && held->block.first_number == block->first_number;
}

void links_add(struct links *links, uint32_t link, const struct block *block)
{
    note_link(links, link, block);
    bool one_link = links->second_pass && !links_are_parallel(links);
    struct link_part *held = links->parts;
    for (; held < links->parts + links->part_count; held++) {
        if (one_link || count_the_same(held, link, block))
            break;
        links->distinct |= !held->block.partial && !block->partial;
    }
    if (held == links->parts + LINKS_MAX) {
        links->overflowed = true;
    } else if (held == links->parts + links->part_count) {
        links->parts[links->part_count++] = (struct link_part){link, *block};
    } else if (held->block.partial) {
        held->block = *block;
    } else if (!block->partial) {
        links->in_series |= held->link != link;
        held->block.partial = block->packets != held->block.packets;
        links->conflicts += links->second_pass && held->block.partial;
    }
}

static void add_up(struct block *sum, const struct block *part)
{
    sum->partial |= part->partial;
    if (!part->packets)
        return;
    if (!sum->packets || (part->first && part->first < sum->first)) {
        sum->first = part->first;
        sum->first_number = part->first_number;
    }
    double share = (double)part->packets / ((double)sum->packets + (double)part->packets);
    if (!sum->packets || !part->mean)
        sum->mean = part->mean;
    else if (sum->mean)
        sum->mean += (nanos)((double)(part->mean - sum->mean) * share);
    sum->double_marked = sum->double_marked ? sum->double_marked : part->double_marked;
    sum->packets += part->packets;
}

struct block links_close_block(struct links *links)
{
    struct block sum = links->part_count ? links->parts[0].block : (struct block){0};
    for (size_t i = 1; i < links->part_count; i++)
        add_up(&sum, &links->parts[i].block);
    /* A link that was not being watched may have carried any number. */
    for (struct link *link = links->list; link < links->list + links->count; link++) {
        sum.partial |= links_are_parallel(links) && link->awaited && !link->reported;
        link->reported = false;
    }
    sum.partial |= links->overflowed;
    links->overflowed = false;
    links->part_count = 0;
    return sum;
}

void links_begin_second_pass(struct links *links)
{
    links->second_pass = true;
    for (struct link *link = links->list; link < links->list + links->count; link++)
        link->awaited = link->starts_cut;
}
