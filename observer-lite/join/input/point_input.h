/* Reads the inputs of a report, each a capture or a file of records, as the points of a join. */
#ifndef MARKTUN_INPUT_POINT_INPUT_H
#define MARKTUN_INPUT_POINT_INPUT_H

#include "observer-lite/capture/rule.h"
#include "observer-lite/join/join.h"

/* Adds a point for each of at most JOIN_POINTS_MAX paths, and gives each a name of its own. "-" is
 * stdin, and pipes are welcome. False, with a sentence that names the input in `error`. */
bool point_input_read_all(struct join *join, const char *const *paths, size_t count,
                          const struct decode_rules *rules, char error[JOIN_TEXT_SIZE]);

#endif
