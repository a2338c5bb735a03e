/* A fault in words. */
#ifndef MARKTUN_FAULTS_FAULT_TEXT_H
#define MARKTUN_FAULTS_FAULT_TEXT_H

#include "proxy/faults/link_names.h"

enum { FAULT_TEXT_SIZE = 1536 };

/* What happens to which tunnels since when, where or why, and what became of the traffic. It is
 * plain UTF-8, cut off if it does not fit. Returns `text`. */
const char *fault_text(const struct fault *fault, const struct link_names *names,
                       char text[FAULT_TEXT_SIZE]);

/* The links alone, as in "192.0.2.1 → 198.51.100.6 (carrier-a)"; empty if there are none. */
const char *fault_links_text(const struct place *place, const struct link_names *names,
                             char text[FAULT_TEXT_SIZE]);

/* As in "ams-fra and ams-lon"; of many, the first few and their number. */
const char *fault_tunnels_text(const struct fault *fault, char text[FAULT_TEXT_SIZE]);

#endif
