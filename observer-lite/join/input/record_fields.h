/* The meaning of one record. */
#ifndef MARKTUN_INPUT_RECORD_FIELDS_H
#define MARKTUN_INPUT_RECORD_FIELDS_H

#include <jansson.h>

#include "observer-lite/join/join.h"

enum { RECORD_PROBLEM_SIZE = 128 };

/* Adds it to the point. False, with a phrase in `problem`, if a field is missing or impossible. */
bool record_fields_take(const json_t *record, struct join_point *point,
                        char problem[RECORD_PROBLEM_SIZE]);

#endif
