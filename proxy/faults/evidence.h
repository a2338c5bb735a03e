/* Gathers a fault's evidence from the paths, has the locator weigh it, and keeps the best-founded
 * place of the fault's whole life. */
#ifndef MARKTUN_FAULTS_EVIDENCE_H
#define MARKTUN_FAULTS_EVIDENCE_H

#include "proxy/faults/dossier.h"

/* How long a fault waits for all its traces and clear paths, before it is placed with fewer. */
#define EVIDENCE_TIMEOUT (20 * SECOND)

/* Reads what became of the traffic, and the directions that the incidents do not give. */
void evidence_follow_paths(struct dossier *dossier);

/* Asks for the traces that it needs. It may split the dossier. */
void evidence_review(struct faults *faults, struct dossier *dossier, nanos now);

/* Whether each of its paths was affected by the other, or may pass one of its links by hops of any
 * age. False if the other has no links. */
bool evidence_passes(const struct dossier *dossier, const struct dossier *other);

#endif
