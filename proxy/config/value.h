/* Reads a key's value into its field of a section, and prints it from there. */
#ifndef MARKTUN_CONFIG_VALUE_H
#define MARKTUN_CONFIG_VALUE_H

#include "proxy/config/fault.h"
#include "proxy/config/keys.h"
#include "proxy/config/path_value.h"

/* `text` is all that follows the '=', and is changed. */
bool value_parse(const struct key *key, char *text, struct folders folders, struct place place,
                 struct section *section);

void value_print(const struct key *key, const struct section *section, FILE *out);

/* Why this cannot name a tunnel or a service, as a phrase to follow it; NULL if it can. */
const char *value_name_problem(const char *name);

#endif
