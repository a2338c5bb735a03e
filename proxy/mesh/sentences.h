/* A view in words. Each is plain UTF-8, cut off if it does not fit, and returns `text`. */
#ifndef MARKTUN_MESH_SENTENCES_H
#define MARKTUN_MESH_SENTENCES_H

#include "proxy/mesh/view.h"

const char *sentence_of_fault(const struct mesh_view *view, const struct mesh_fault *fault,
                              const struct link_names *names, char text[MESH_TEXT_SIZE]);

/* Which sites' files lack this one; empty if none does. */
const char *sentence_of_gaps(const struct mesh_view *view, size_t lacked,
                             char text[MESH_TEXT_SIZE]);

/* Which sites are up but gave no summary; empty if there are none. */
const char *sentence_of_unanswered(const struct mesh_view *view, char text[MESH_TEXT_SIZE]);

/* For a view without faults. It says how many pairs that rests on. */
const char *sentence_of_health(const struct mesh_view *view, char text[MESH_TEXT_SIZE]);

#endif
