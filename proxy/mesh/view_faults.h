/* A view's faults: one for each event, and for each site that is at fault itself. */
#ifndef MARKTUN_MESH_VIEW_FAULTS_H
#define MARKTUN_MESH_VIEW_FAULTS_H

#include "proxy/mesh/events.h"

/* Adds them to the events' view, and marks its pairs. False without memory. */
bool view_faults_add(const struct events *events, const struct link_names *names);

#endif
