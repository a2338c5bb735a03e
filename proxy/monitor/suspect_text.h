/* A suspect in words. */
#ifndef MARKTUN_MONITOR_SUSPECT_TEXT_H
#define MARKTUN_MONITOR_SUSPECT_TEXT_H

#include "proxy/faults/suspect.h"

enum { SUSPECT_TEXT_SIZE = 1600 };

/* Who suffers what and since when, where that points to, and what became of the traffic. Returns
 * `text`. */
const char *suspect_text(const struct suspect *suspect, char text[SUSPECT_TEXT_SIZE]);

#endif
