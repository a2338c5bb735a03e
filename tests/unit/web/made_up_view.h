/* Views of meshes that never ran. */
#ifndef MARKTUN_TESTS_WEB_MADE_UP_VIEW_H
#define MARKTUN_TESTS_WEB_MADE_UP_VIEW_H

#include "proxy/mesh/view.h"

/* Every pair is up, and the first site is the own one. */
struct mesh_view *made_up_view(size_t site_count);

/* Adds a fault of loss on 192.0.2.1 → 198.51.100.6, from the first `senders` sites to the last two
 * of the others. */
struct mesh_fault *made_up_loss(struct mesh_view *view, size_t senders);

/* Adds the fault of a stopped site. */
void made_up_stop(struct mesh_view *view, size_t site);

#endif
