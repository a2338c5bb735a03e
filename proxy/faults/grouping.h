/* Which incidents are one event. Those that begin together are taken for one, until the locator
 * tells them apart. One that begins later is a fault of its own, unless it proves to be in the same
 * place as an earlier one. */
#ifndef MARKTUN_FAULTS_GROUPING_H
#define MARKTUN_FAULTS_GROUPING_H

#include "proxy/faults/dossier.h"

/* A fault that returns within this time flaps. */
#define FLAP_INTERVAL (60 * SECOND)

/* The dossier of the incidents that began together with this one; or NULL. */
struct dossier *grouping_find_together(const struct fault_tunnel *tunnel,
                                       const struct incident *incident);

/* Whether there is an announced fault that this one may prove to be part of. */
bool grouping_may_continue(const struct faults *faults, const struct dossier *dossier);

/* The one that it is part of, by what is known now; or NULL. */
struct dossier *grouping_find_earlier(const struct faults *faults, const struct dossier *dossier);

#endif
