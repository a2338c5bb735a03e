/* Reads a key's value into its field of a section, and prints it from there. */
#ifndef MARKTUN_CONFIG_VALUE_H
#define MARKTUN_CONFIG_VALUE_H

#include "proxy/config/fault.h"
#include "proxy/config/keys.h"
#include "proxy/config/name.h"
#include "proxy/config/path_value.h"

/* `text` is all that follows the '=', and is changed. */
bool value_parse(const struct key *key, char *text, struct folders folders, struct place place,
                 struct section *section);

void value_print(const struct key *key, const struct section *section, FILE *out);

/* Gives `to` a copy of the key's value in `from`, lists and paths included. What `to` held is not
 * freed. False without memory. */
bool value_copy(const struct key *key, const struct section *from, struct section *to);

#endif
