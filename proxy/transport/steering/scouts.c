#include "proxy/transport/tunnel_state.h"

/* Each scout takes a socket, and an entry in any NAT, for some seconds. So they are quick only
 * while nothing works, and only at first. */
#define QUICK_INTERVAL (125 * MILLISECOND)
#define QUICK_TIME (5 * SECOND)
#define SLOW_INTERVAL SECOND

/* When an outage ends everywhere, the path's own port gets this long to answer too. */
#define OWN_PORT_GRACE (20 * MILLISECOND)

static unsigned count_up(const struct run *run)
{
    unsigned up = 0;
    FOR_EACH_PATH (path, run)
        up += path_is_up(path);
    return up;
}

/* The next dead path in turn, or NULL if no scout is needed. While others work, the first dead one
 * keeps its port: it is the evidence, and shows when the fault ends. */
static struct path *next_dead(const struct run *run)
{
    unsigned paths = run->terms.paths;
    unsigned up = count_up(run);
    if (run->terms.keeps_ports || up >= MAX(MIN(paths, 2), paths / 4))
        return NULL;
    struct path *first = NULL;
    bool spare_one = up > 0;
    FOR_EACH_PATH (path, run) {
        if (!path->silent)
            continue;
        if (spare_one)
            spare_one = false;
        else if (path->slot > run->tunnel->ports.run.scouts.slot)
            return path;
        else if (!first)
            first = path;
    }
    return first;
}

nanos scouts_deadline(const struct run *run)
{
    const struct scouts *scouts = &run->tunnel->ports.run.scouts;
    if (scouts->found)
        return scouts->adopt_at;
    return next_dead(run) ? scouts->next : NEVER;
}

void scouts_on_answer(struct path *path, uint64_t token, const struct arrival *arrival)
{
    struct ports_state *ports = &path->tunnel->ports;
    struct scouts *scouts = &ports->run.scouts;
    nanos now = arrival->time.steady;
    /* A path that has just taken a port is still waiting for its first ACK there. */
    if (!path->silent || scouts->found || path->run->terms.keeps_ports ||
        now - path->route_since < 3 * rtt_timeout(&path->recovery.rtt))
        return;
    scouts->found = path;
    scouts->found_route = *arrival->route;
    if (ports_pair_of(ports, arrival->route) < 0)
        scouts->found_route.remote = path->route.remote;
    scouts->found_token = token;
    scouts->adopt_at = now + OWN_PORT_GRACE;
}

void scouts_follow_lead(struct run *run, const struct route *route, nanos now)
{
    struct scouts *scouts = &run->tunnel->ports.run.scouts;
    if (now < scouts->lead_until || scouts->found ||
        now - run->active->route_since < 3 * rtt_timeout(&run->active->recovery.rtt))
        return;
    scouts->lead = *route;
    scouts->lead_until = now + 2 * rtt_timeout(&run->active->recovery.rtt);
    scouts->next = now;
}

static void adopt(struct scouts *scouts, nanos now)
{
    struct path *path = scouts->found;
    scouts->found = NULL;
    if (!path->silent || path->parked)
        return;
    ports_adopt(path, &scouts->found_route, now);
    side_answer(path, scouts->found_token);
    /* Another scout would make the server challenge that port instead. */
    scouts->next = now + 3 * rtt_timeout(&path->recovery.rtt);
}

static nanos interval(const struct run *run, nanos now)
{
    bool tired = now - run->tunnel->ports.run.scouts.since > QUICK_TIME;
    return count_up(run) > 0 || tired ? SLOW_INTERVAL : QUICK_INTERVAL;
}

bool scouts_send(struct run *run, struct instant now, uint8_t *out, struct departure *departure)
{
    struct run_ports *ports = &run->tunnel->ports.run;
    struct scouts *scouts = &ports->scouts;
    if (scouts->found && now.steady >= scouts->adopt_at)
        adopt(scouts, now.steady);
    struct path *path = next_dead(run);
    if (!path)
        scouts->since = 0;
    if (!path || now.steady >= scouts->lead_until)
        scouts->lead = (struct route){0};
    bool led = scouts->lead.remote.any.sa_family != AF_UNSPEC;
    path = led ? run->active : path;
    if (!path || scouts->found || now.steady < scouts->next)
        return false;
    if (!scouts->since)
        scouts->since = now.steady;
    scouts->own_port_asked = !scouts->own_port_asked;
    if (scouts->own_port_asked && path_send_ping(path, &path->route, now, out, departure))
        return true;
    scouts->next = led ? scouts->lead_until : now.steady + interval(run, now.steady);
    scouts->slot = path->slot;
    scouts->pair++;
    if (led)
        ports->aside = scouts->lead;
    /* Only the run's server has the keys to answer, so a standby can be tried without harm. */
    if ((!led && !ports_open_next(run->tunnel, UINT64_MAX, -1, &scouts->pair, &ports->aside)) ||
        !path_send_ping(path, &ports->aside, now, out, departure))
        return false;
    memmove(path->scouts + 1, path->scouts, sizeof path->scouts - sizeof *path->scouts);
    path->scouts[0] = recovery_next_number(&path->recovery);
    return true;
}
