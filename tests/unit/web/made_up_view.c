#include "tests/unit/web/made_up_view.h"

#include <stdio.h>
#include <stdlib.h>

#include "proxy/mesh/sentences.h"

enum { FAULTS_MAX = 4 };

struct mesh_view *made_up_view(size_t site_count)
{
    static const char *const names[] = {"ams", "fra", "lon", "nyc", "sao-paulo-2"};
    struct mesh_view *view = mesh_view_create(site_count);
    if (!view)
        abort();
    view->time = 1790000030 * SECOND;
    view->is_mesh = true;
    view->faults = calloc(FAULTS_MAX, sizeof *view->faults);
    for (size_t from = 0; from < site_count; from++) {
        struct mesh_site *site = &view->sites[from];
        *site = (struct mesh_site){.state = SITE_UP, .answered = true, .listed = true};
        if (from < COUNT_OF(names))
            snprintf(site->name, NAME_SIZE, "%s", names[from]);
        else
            snprintf(site->name, NAME_SIZE, "site%03zu", from);
        for (size_t to = 0; to < site_count; to++) {
            nanos rtt = (nanos)(1 + (from + 1) * (to + 1) * 37 % 2100) * 100 * MICROSECOND;
            *mesh_view_pair(view, from, to) =
                (struct mesh_pair){.state = from == to ? PAIR_NO_TUNNEL : PAIR_UP,
                                   .rtt = rtt,
                                   .usual_rtt = rtt,
                                   .sent = 5000,
                                   .path_count = 8};
        }
    }
    return view;
}

static struct mesh_fault *add_fault(struct mesh_view *view, enum incident_kind kind)
{
    struct mesh_fault *fault = &view->faults[view->fault_count++];
    fault->fault = fault_create(0);
    fault->pairs = calloc(2 * view->site_count, sizeof *fault->pairs);
    if (!fault->fault || !fault->pairs)
        abort();
    fault->fault->kind = kind;
    fault->fault->cause = CAUSE_PATH;
    fault->fault->start = view->time - 200 * SECOND;
    return fault;
}

struct mesh_fault *made_up_loss(struct mesh_view *view, size_t senders)
{
    struct mesh_fault *fault = add_fault(view, INCIDENT_LOSS);
    fault->fault->sent = 5000;
    fault->fault->lost = 151;
    fault->fault->place = (struct place){.finding = FINDING_LINK,
                                         .link_count = 1,
                                         .links = {{{4, {192, 0, 2, 1}}, {4, {198, 51, 100, 6}}}}};
    for (size_t from = 0; from < senders; from++) {
        for (size_t to = MAX(senders, view->site_count - 2); to < view->site_count; to++) {
            struct mesh_pair *pair = mesh_view_pair(view, from, to);
            pair->state = PAIR_DEGRADED;
            pair->lost = 151;
            pair->affected_paths = 8;
            fault->pairs[fault->pair_count++] = (struct site_pair){from, to};
        }
    }
    sentence_of_fault(view, fault, NULL, fault->text);
    return fault;
}

void made_up_stop(struct mesh_view *view, size_t site)
{
    struct mesh_fault *fault = add_fault(view, INCIDENT_OUTAGE);
    fault->of_site = true;
    fault->site = site;
    view->sites[site].state = SITE_STOPPED;
    view->sites[site].since = fault->fault->start;
    view->sites[site].answered = false;
    for (size_t other = 0; other < view->site_count; other++) {
        if (other != site)
            *mesh_view_pair(view, site, other) = *mesh_view_pair(view, other, site) =
                (struct mesh_pair){.state = PAIR_DOWN};
    }
    sentence_of_fault(view, fault, NULL, fault->text);
}
