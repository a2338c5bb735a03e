#include "common/header.h"

#include <stdio.h>

const struct mark_name mark_names[MARK_NAME_COUNT] = {
    {"spin", MARK_SPIN, 0},
    {"vec", MARK_VEC, MARK_SPIN},
    {"delay", MARK_DELAY, 0},
    {"t", MARK_T, MARK_SPIN},
    {"q", MARK_Q, 0},
    {"l", MARK_L, 0},
    {"r", MARK_R, MARK_Q},
    {"e", MARK_E, 0},
    {"ect", MARK_ECT0 | MARK_ECT1, 0},
    {"altmark", MARK_COLOUR, 0},
    {"double", MARK_DOUBLE, MARK_COLOUR},
};

nanos header_period(unsigned index)
{
    static const nanos milliseconds[HEADER_PERIOD_COUNT] = {100,  200,   500,   1000,  2000,
                                                            5000, 10000, 30000, 60000, 300000};
    return milliseconds[index] * MILLISECOND;
}

const char *marks_format(uint16_t marks, char text[MARKS_TEXT_SIZE])
{
    size_t used = 0;
    snprintf(text, MARKS_TEXT_SIZE, "none");
    for (size_t i = 0; i < MARK_NAME_COUNT; i++) {
        if (marks & mark_names[i].mask)
            used += (size_t)snprintf(text + used, MARKS_TEXT_SIZE - used, "%s%s", used ? ", " : "",
                                     mark_names[i].name);
    }
    return text;
}

uint16_t marks_usable(uint16_t marks)
{
    uint16_t usable = 0;
    for (size_t i = 0; i < MARK_NAME_COUNT; i++) {
        uint16_t required = mark_names[i].mask | mark_names[i].needs;
        if ((marks & required) == required)
            usable |= mark_names[i].mask;
    }
    return usable;
}
