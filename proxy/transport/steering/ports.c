/* The pairs, and how paths are spread over them. */
#include "proxy/transport/tunnel_state.h"

/* A takeover resets every connection, so a shorter outage is waited out. */
#define STANDBY_WAIT (2 * SECOND)

/* One port may meet a dark route, so a survey starts with several rounds. */
enum { FIRST_SURVEYS = 3 };
#define OPEN_INTERVAL (50 * MILLISECOND)
#define SURVEY_INTERVAL (30 * SECOND)

static uint64_t bit(unsigned pair)
{
    return UINT64_C(1) << pair;
}

static uint64_t all_pairs(const struct ports_state *ports)
{
    uint64_t pairs = 0;
    for (unsigned peer = 0; peer < ports->peer_count; peer++) {
        for (unsigned uplink = 0; uplink < ports->uplinks && ports->peers[peer].any.sa_family;
             uplink++)
            pairs |= bit(uplink * PEERS_MAX + peer);
    }
    return pairs;
}

unsigned ports_pair_count(const struct ports_state *ports)
{
    return (unsigned)__builtin_popcountll(all_pairs(ports));
}

int ports_pair_of(const struct ports_state *ports, const struct route *route)
{
    for (unsigned peer = 0; peer < ports->peer_count && route->uplink < ports->uplinks; peer++) {
        if (route->remote.any.sa_family && address_equal(&ports->peers[peer], &route->remote))
            return (int)(route->uplink * PEERS_MAX + peer);
    }
    return -1;
}

static bool open_next(struct tunnel *tunnel, uint64_t pairs, int keep, bool optional,
                      unsigned *pair, struct route *route)
{
    const struct tunnel_hooks *hooks = &tunnel->hooks;
    pairs &= all_pairs(&tunnel->ports);
    for (unsigned step = 0; step < PAIRS_MAX; step++) {
        unsigned next = (*pair + step) % PAIRS_MAX;
        struct route opened = {.remote = tunnel->ports.peers[next % PEERS_MAX],
                               .uplink = (uint8_t)(next / PEERS_MAX)};
        if (!(pairs & bit(next)))
            continue;
        if ((int)next != keep && hooks->open_socket &&
            !hooks->open_socket(hooks->context, &opened, optional))
            continue;
        *pair = next;
        if ((int)next != keep)
            *route = opened;
        return true;
    }
    return false;
}

bool ports_open_next(struct tunnel *tunnel, uint64_t pairs, int keep, unsigned *pair,
                     struct route *route)
{
    return open_next(tunnel, pairs, keep, false, pair, route);
}

bool ports_open_optional(struct tunnel *tunnel, unsigned *pair, struct route *route)
{
    return open_next(tunnel, UINT64_MAX, -1, true, pair, route);
}

uint64_t ports_pairs_to_dial(const struct tunnel *tunnel, nanos now)
{
    nanos answered = 0;
    if (!tunnel->run)
        return UINT64_MAX;
    FOR_EACH_PATH (path, tunnel->run)
        answered = MAX(answered, path->last_acked);
    return now - answered >= STANDBY_WAIT ? UINT64_MAX : tunnel->ports.run.reaching;
}

void ports_start_run(struct ports_state *ports)
{
    ports->run = (struct run_ports){.open_at = NEVER};
}

static void survey_again(struct tunnel *tunnel)
{
    struct run_ports *ports = &tunnel->ports.run;
    ports->reaching = ports->to_survey = 0;
    ports->surveys = 0;
    ports->next_survey = 0;
    ports->scouts.lead = (struct route){0};
    if (!tunnel->run)
        return;
    search_end(&tunnel->run->search);
    paths_stir(tunnel->run);
}

void tunnel_set_peers(struct tunnel *tunnel, const struct address *peers, size_t count)
{
    struct ports_state *ports = &tunnel->ports;
    bool changed = ports->peer_count != MIN(count, PEERS_MAX);
    ports->peer_count = MIN(count, PEERS_MAX);
    for (size_t i = 0; i < ports->peer_count; i++) {
        changed |= !address_equal(&ports->peers[i], &peers[i]);
        ports->peers[i] = peers[i];
    }
    ports->has_peer = all_pairs(ports) != 0;
    if (changed)
        survey_again(tunnel);
    /* A handshake takes the traffic off an address that is no longer listed. */
    if (changed && tunnel->run && ports_pair_of(ports, &tunnel->run->active->route) < 0)
        tunnel->run->keys.stale = true;
}

void tunnel_set_uplinks(struct tunnel *tunnel, size_t count, nanos now)
{
    struct ports_state *ports = &tunnel->ports;
    ports->uplinks = CLAMP(count, 1, UPLINKS_MAX);
    tunnel->dialer.route = (struct route){0};
    tunnel->dialer.pair = 0;
    tunnel->dialer.hurried = false;
    dialer_expire(tunnel, NEVER);
    survey_again(tunnel);
    if (!tunnel->run)
        return;
    FOR_EACH_PATH (path, tunnel->run) {
        const struct tunnel_hooks *hooks = &tunnel->hooks;
        for (size_t tried = 0; tried < ports->uplinks && hooks->open_socket; tried++) {
            struct route route = {.remote = path->route.remote,
                                  .uplink = (uint8_t)((path->slot + tried) % ports->uplinks)};
            if (hooks->open_socket(hooks->context, &route, false)) {
                path_move(path, &route, now);
                break;
            }
        }
    }
}

bool tunnel_uses_socket(const struct tunnel *tunnel, uint32_t socket)
{
    const struct dialer *dialer = &tunnel->dialer;
    const struct scouts *scouts = &tunnel->ports.run.scouts;
    bool used =
        dialer->route.socket == socket || (scouts->found && scouts->found_route.socket == socket);
    for (size_t i = 0; i < DIALER_ATTEMPTS; i++)
        used |= dialer->attempts[i].open && dialer->attempts[i].route.socket == socket;
    if (tunnel->run) {
        FOR_EACH_PATH (path, tunnel->run)
            used |= path->route.socket == socket;
        used = used || search_uses_socket(&tunnel->run->search, socket);
    }
    return used;
}

void ports_adopt(struct path *path, const struct route *route, nanos now)
{
    struct tunnel *tunnel = path->tunnel;
    struct run_ports *ports = &tunnel->ports.run;
    if (route->socket == path->route.socket && address_equal(&route->remote, &path->route.remote))
        return;
    /* The old pair must prove itself again, or the path would be spread back onto it. */
    int old = ports_pair_of(&tunnel->ports, &path->route);
    if (old >= 0 && old != ports_pair_of(&tunnel->ports, route))
        ports->reaching &= ~bit((unsigned)old);
    path_move(path, route, now);
    tunnel->counters.redraws++;
    char text[ADDRESS_TEXT_SIZE];
    log_limited(&tunnel->path_log, now, LOG_INFO, "tunnel %s: path %u took a fresh port, %s",
                tunnel->settings.name, path->slot, address_format(&route->local, text));
}

void ports_on_survey_echo(struct run *run, uint64_t pair, const struct arrival *arrival)
{
    struct ports_state *ports = &run->tunnel->ports;
    ports->run.reaching |= bit((unsigned)pair) & all_pairs(ports);
    search_on_echo(run, arrival->route, arrival->time.steady);
}

static void note_reaching(struct run *run)
{
    struct ports_state *ports = &run->tunnel->ports;
    FOR_EACH_PATH (path, run) {
        int pair = ports_pair_of(ports, &path->route);
        if (pair >= 0 && path_is_up(path))
            ports->run.reaching |= bit((unsigned)pair);
    }
}

/* The reaching pair with the fewest paths, or -1. `counts` gets the paths of each. */
static int emptiest_pair(const struct run *run, unsigned counts[PAIRS_MAX])
{
    const struct ports_state *ports = &run->tunnel->ports;
    int emptiest = -1;
    memset(counts, 0, PAIRS_MAX * sizeof *counts);
    FOR_EACH_PATH (path, run) {
        int pair = ports_pair_of(ports, &path->route);
        if (pair >= 0)
            counts[pair]++;
    }
    for (unsigned pair = 0; pair < PAIRS_MAX; pair++) {
        if (ports->run.reaching & bit(pair) && (emptiest < 0 || counts[pair] < counts[emptiest]))
            emptiest = (int)pair;
    }
    return emptiest;
}

static bool open_on(struct run *run, int pair, struct route *route)
{
    unsigned from = (unsigned)pair;
    return pair >= 0 && ports_open_next(run->tunnel, bit(from), -1, &from, route);
}

/* One at a time: together, their probes for the MTU, and later their large ones, would overflow the
 * queue of a slow link. */
static void open_spare(struct run *run, nanos now)
{
    unsigned counts[PAIRS_MAX];
    struct route route;
    for (unsigned slot = 1; slot < run->terms.paths; slot++) {
        if (run->paths[slot] && !run->paths[slot]->parked)
            continue;
        struct path *path = open_on(run, emptiest_pair(run, counts), &route)
                                ? run_open_path(run, slot, &route, now)
                                : NULL;
        if (!path)
            return;
        path->proven = path->ping_due = true;
        run->tunnel->ports.run.open_at = now + OPEN_INTERVAL;
        return;
    }
}

/* One spare at a time leaves an address that is no longer listed, or a crowded pair. */
static void spread(struct run *run, nanos now)
{
    unsigned counts[PAIRS_MAX];
    int emptiest = emptiest_pair(run, counts);
    struct route route;
    FOR_EACH_PATH (path, run) {
        int pair = ports_pair_of(&run->tunnel->ports, &path->route);
        bool crowded = pair >= 0 && emptiest >= 0 && counts[pair] > counts[emptiest] + 1 &&
                       !run->terms.keeps_ports;
        if (path != run->active && (pair < 0 || crowded) && open_on(run, emptiest, &route)) {
            path_move(path, &route, now);
            return;
        }
    }
}

void ports_each_second(struct run *run, nanos now)
{
    struct run_ports *ports = &run->tunnel->ports.run;
    struct dialer *dialer = &run->tunnel->dialer;
    /* Else it would hold on to the last fresh port that it tried. */
    if (!dialer->awaiting && !dialer->hurried && path_is_up(run->active))
        dialer->route = run->active->route;
    note_reaching(run);
    if (run->terms.paths > 1 && ports->surveys > 0)
        spread(run, now);
    /* A reload may have asked for more, or a socket may have been lacking. */
    if (ports->surveys >= FIRST_SURVEYS)
        ports->open_at = MIN(ports->open_at, now);
}

static nanos survey_deadline(const struct run *run)
{
    const struct run_ports *ports = &run->tunnel->ports.run;
    /* Until the server has the keys, it could not answer. */
    if (run->terms.paths == 1 || !run->keys.confirmed)
        return NEVER;
    return ports->to_survey ? 0 : MIN(ports->next_survey, ports->open_at);
}

nanos ports_deadline(const struct run *run)
{
    nanos survey = survey_deadline(run);
    nanos scout = scouts_deadline(run);
    nanos search = search_deadline(run);
    return MIN(survey, MIN(scout, search));
}

static void start_survey(struct run *run, nanos now)
{
    struct run_ports *ports = &run->tunnel->ports.run;
    note_reaching(run);
    ports->to_survey = all_pairs(&run->tunnel->ports) & ~ports->reaching;
    if (!ports->to_survey)
        ports->surveys = MAX(ports->surveys, FIRST_SURVEYS);
    if (ports->surveys >= FIRST_SURVEYS)
        ports->open_at = now;
    bool early = ports->surveys < FIRST_SURVEYS;
    ports->surveys += early;
    ports->next_survey = now + (early ? rtt_timeout(&run->active->recovery.rtt) : SURVEY_INTERVAL);
}

static bool send_survey(struct run *run, nanos now, uint8_t *out, struct departure *departure)
{
    struct run_ports *ports = &run->tunnel->ports.run;
    if (now >= ports->next_survey)
        start_survey(run, now);
    if (now >= ports->open_at) {
        ports->open_at = NEVER;
        open_spare(run, now);
    }
    unsigned pair = 0;
    if (!ports_open_next(run->tunnel, ports->to_survey, -1, &pair, &ports->aside)) {
        ports->to_survey = 0;
        return false;
    }
    ports->to_survey &= ~bit(pair);
    side_send_survey(run->active, &ports->aside, pair, out, departure);
    return true;
}

bool ports_send(struct run *run, struct instant now, uint8_t *out, struct departure *departure)
{
    return (now.steady >= survey_deadline(run) && send_survey(run, now.steady, out, departure)) ||
           scouts_send(run, now, out, departure) || search_send(run, now.steady, out, departure);
}
