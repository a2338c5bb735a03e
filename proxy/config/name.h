/* The names of sections. */
#ifndef MARKTUN_CONFIG_NAME_H
#define MARKTUN_CONFIG_NAME_H

/* Why this cannot name a tunnel, a service or a site, as a phrase to follow it; NULL if it can. */
const char *name_problem(const char *name);

#endif
