#include "proxy/mesh/summary.h"

#include <stdlib.h>

void summary_clear(struct summary *summary)
{
    free(summary->rows);
    free(summary->claims);
    free(summary->parts);
    free(summary->gaps);
    *summary = (struct summary){0};
}

void site_evidence_clear(struct site_evidence *evidence)
{
    free(evidence->routes);
    *evidence = (struct site_evidence){0};
}

void roster_clear(struct site_roster *roster)
{
    free(roster->sites);
    free(roster->lacking);
    *roster = (struct site_roster){0};
}

int compare_site_names(const void *first, const void *second)
{
    return strcmp(first, second);
}

const struct summary_row *summary_find_row(const struct summary *summary, const char *peer)
{
    if (!summary->row_count)
        return NULL;
    return bsearch(peer, summary->rows, summary->row_count, sizeof *summary->rows,
                   compare_site_names);
}

bool roster_lists(const struct site_roster *roster, const char *site)
{
    return roster->site_count &&
           bsearch(site, roster->sites, roster->site_count, NAME_SIZE, compare_site_names);
}
