/* Finds the settings of a host with which `bind` cannot do what it says. */
#ifndef MARKTUN_DAEMON_UPLINK_CHECK_H
#define MARKTUN_DAEMON_UPLINK_CHECK_H

#include "common/uplink.h"

enum { UPLINK_WARNING_SIZE = 400 };

/* Writes the first such fault and its cure, or "" if there is none. At most UPLINKS_MAX uplinks. */
void uplink_check(const struct uplink *uplinks, size_t count, const struct address *server,
                  char warning[UPLINK_WARNING_SIZE]);

#endif
