/* Where a fault lies, from which paths it affects and which routers they pass (binary network
 * tomography). It keeps no state, so the paths may be those of any tunnels or sites.
 *
 * A link could explain the fault if every affected path may pass it, and no clear path does. */
#ifndef MARKTUN_FAULTS_LOCATOR_H
#define MARKTUN_FAULTS_LOCATOR_H

#include "proxy/faults/fault.h"

enum path_state { PATH_UNDECIDED, PATH_AFFECTED, PATH_CLEAR };

/* One direction of one path. Give only hops that were traced since the fault began. */
struct path_evidence {
    const char *owner; /* its tunnel's name */
    enum path_state state;
    struct hop near, far; /* the sender, and the address that it sends to */
    const struct hops *hops;
    const struct hops *back; /* of the other direction, however old; may be NULL */
    bool either_way;         /* it is black-holed, but perhaps only in the other direction */

    bool explained; /* set by locate_fault: it is affected by the fault that was placed */
};

/* Places one fault. Affected paths that are not then `explained` have another: make the explained
 * ones undecided, and call it again. Unless no path is affected, at least one is explained. Without
 * memory the fault is unplaced. */
void locate_fault(struct path_evidence *paths, size_t count, struct place *place);

/* Bit n: link n of this path, which leads to hop n, is among the place's. */
uint32_t locate_on_path(const struct place *place, const struct path_evidence *path);

/* Whether the two have a link in common. */
bool places_overlap(const struct place *a, const struct place *b);

#endif
