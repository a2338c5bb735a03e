/* A view as JSON. docs/reference/records.md lists the fields. */
#ifndef MARKTUN_MESH_VIEW_JSON_H
#define MARKTUN_MESH_VIEW_JSON_H

#include <jansson.h>

#include "proxy/mesh/view.h"

/* One object, whose arrays `pairs` and `faults` hold the records of `marktun mesh --json`. NULL
 * without memory. */
json_t *mesh_view_to_json(const struct mesh_view *view);

/* The reverse. NULL if it is no view, or without memory. */
struct mesh_view *mesh_view_from_json(const json_t *object);

#endif
