/* The name that a point takes from its input. */
#ifndef MARKTUN_CAPTURE_POINT_NAME_H
#define MARKTUN_CAPTURE_POINT_NAME_H

#include "common/basics.h"

enum { CAPTURE_POINT_SIZE = 256 };

/* Of a file, its name less folders and extension, packed or not. Of a folder, its name. Of a glob,
 * what comes before the first wildcard, or else its folder. Returns `point`. */
const char *capture_point_name(const char *operand, char point[CAPTURE_POINT_SIZE]);

/* Of several operands, the start that their names share, or else the first one's name. */
const char *capture_point_name_of_all(const char *const *operands, size_t count,
                                      char point[CAPTURE_POINT_SIZE]);

#endif
