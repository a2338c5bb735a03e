#include "common/port_range.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

/* Reads a port and moves past it. 0 if there is none. */
static uint16_t read_port(const char **text)
{
    if (!isdigit((unsigned char)**text))
        return 0;
    char *end;
    unsigned long number = strtoul(*text, &end, 10);
    *text = end;
    return number > UINT16_MAX ? 0 : (uint16_t)number;
}

const char *port_range_parse(struct port_range *range, const char *text)
{
    uint16_t first = read_port(&text);
    uint16_t last = first;
    if (*text == '-') {
        text++;
        last = read_port(&text);
    }
    if (!first || !last || *text)
        return "write a port from 1 to 65535, or a range such as 20000-20099";
    if (last < first)
        return "a range starts with its lowest port";
    *range = (struct port_range){first, last};
    return NULL;
}

const char *port_range_format(struct port_range range, char text[PORT_RANGE_TEXT_SIZE])
{
    if (range.first == range.last)
        snprintf(text, PORT_RANGE_TEXT_SIZE, "%u", range.first);
    else
        snprintf(text, PORT_RANGE_TEXT_SIZE, "%u-%u", range.first, range.last);
    return text;
}

bool port_list_overlaps(const struct port_list *list, struct port_range range)
{
    for (size_t i = 0; i < list->count; i++) {
        if (port_range_overlaps(list->items[i], range))
            return true;
    }
    return false;
}
