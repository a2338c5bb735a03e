/* The services that live at a site of the mesh. */
#ifndef MARKTUN_CONFIG_MESH_SERVICES_H
#define MARKTUN_CONFIG_MESH_SERVICES_H

#include "proxy/config/draft.h"

/* Replaces each service that has a `site` with the part of it that `own` plays: one service for
 * each tunnel that carries it. `own` is NULL without a mesh. */
bool mesh_services_expand(struct config_draft *draft, const struct section *own);

#endif
