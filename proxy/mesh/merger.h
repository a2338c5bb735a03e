/* From the sites' summaries to one view of the mesh. It touches no socket and no clock.
 *
 * Each site has placed its own faults. Where their places leave a doubt, the merger has questions
 * for all sites, and hands the paths in their answers to the locator. */
#ifndef MARKTUN_MESH_MERGER_H
#define MARKTUN_MESH_MERGER_H

#include "proxy/mesh/summary.h"
#include "proxy/mesh/view.h"

struct merger;

/* It borrows the summaries. The first is this site's, and no two are of one site. NULL without
 * memory. */
struct merger *merger_create(const struct summary *summaries, size_t count, bool is_mesh,
                             nanos wall);

/* Returns how many. */
size_t merger_get_questions(const struct merger *merger, struct question questions[QUESTIONS_MAX]);

/* `evidence` is NULL, or has an item for each summary, zeroed where none came. Frees the merger.
 * NULL without memory. */
struct mesh_view *merger_finish(struct merger *merger, const struct site_evidence *evidence,
                                const struct link_names *names);

#endif
