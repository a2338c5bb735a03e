/* Reading the proxy's status, in which any field may be absent or of another type. */
#ifndef MARKTUN_ROUTES_FIELDS_H
#define MARKTUN_ROUTES_FIELDS_H

#include <math.h>
#include <string.h>

#include <jansson.h>

#include "common/units.h"
#include "proxy/transport/frames/limits.h"

/* "" if absent. */
static inline const char *field_text(const json_t *object, const char *name)
{
    const char *text = json_string_value(json_object_get(object, name));
    return text ? text : "";
}

static inline bool field_is(const json_t *object, const char *name, const char *text)
{
    return strcmp(field_text(object, name), text) == 0;
}

/* NAN if absent. */
static inline double field_number(const json_t *object, const char *name)
{
    const json_t *value = json_object_get(object, name);
    return json_is_number(value) ? json_number_value(value) : (double)NAN;
}

static inline unsigned field_slot(const json_t *path)
{
    return (unsigned)json_integer_value(json_object_get(path, "path")) % PATHS_MAX;
}

/* An array of numbers below 64, as bits. */
static inline uint64_t field_bits(const json_t *object, const char *name)
{
    const json_t *list = json_object_get(object, name);
    uint64_t bits = 0;
    for (size_t i = 0; i < json_array_size(list); i++)
        bits |= UINT64_C(1) << (uint64_t)json_integer_value(json_array_get(list, i)) % 64;
    return bits;
}

/* The field of one direction, such as loss_c2s. `direction` is 0 or 1. */
const json_t *field_of_direction(const json_t *path, const char *name, unsigned direction);

/* These return `text` or static text. */

/* "-" if it is not known. */
const char *field_format_rtt(const json_t *path, char text[UNITS_TEXT_SIZE]);

/* "outage", "-" if it is unknown, "none seen", or a share. */
const char *field_format_loss(const json_t *path, unsigned direction, char text[UNITS_TEXT_SIZE]);

enum { FIELD_SLOTS_SIZE = 4 * PATHS_MAX };

/* Such as "0-2, 7". */
const char *field_format_slots(uint64_t slots, char text[FIELD_SLOTS_SIZE]);

enum { FIELD_SENTENCE_SIZE = 200 };

/* What to say of a tunnel that has no suspect. */
const char *field_format_calm(const json_t *tunnel, char text[FIELD_SENTENCE_SIZE]);

/* Above 0 if fault `a` matters more than `b`: one that is open, not of our own load, that hit the
 * traffic, of a heavier kind, and at last the later. */
int field_compare_faults(const json_t *a, const json_t *b);

/* For people: makes each hop's name part of its text. */
void field_name_hops(json_t *status);

#endif
