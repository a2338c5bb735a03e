/* A run of several paths that both ends trace, with a peer that sends what it likes on any slot,
 * forged ICMP errors, reloads and routes that fail. The input is a series of steps: an action, a
 * slot, a wait, a length, and a text. */
#include "tests/fuzz/fuzzing.h"

#include "proxy/transport/tunnel_state.h"
#include "tests/sim/fabric.h"
#include "tests/sim/rogue.h"
#include "tests/sim/traffic.h"

enum { STEPS_MAX = 32, PATHS = 4, ROUTES = 3, VICTIM_PORT = 9, TEXT_MAX = UINT8_MAX };
enum { LEAPS = 0x80, FROM_VICTIM = 0x80 }; /* in a step's action, and in its slot */
enum action { FRAMES, MOVE, OPTIONAL, SIDE, WORD, EXPIRY, RELOAD, FAULT, ACTION_COUNT };

#define RUN_TIME_MAX (20 * SECOND)

struct siege {
    struct world *world;
    struct fabric *fabric;
    int victims_credit; /* packets that seemed to come from it, less those sent to it */
    bool may_be_proven; /* the world's seed is fixed, so a fuzzer can learn a challenge */
};

static bool on_leaving(void *context, const struct network_packet *packet)
{
    struct siege *siege = context;
    if ((uint16_t)packet->tag == VICTIM_PORT && !siege->may_be_proven) {
        FUZZ_CHECK(packet->bytes[0] == PACKET_SIDE && packet->size == PACKET_SIZE_MIN);
        FUZZ_CHECK(siege->victims_credit-- > 0);
    }
    return true;
}

static void send_frame(struct world *world, struct rogue_way way, enum action action,
                       const uint8_t *text, size_t size)
{
    static const uint8_t types[] = {FRAME_NOTICE, FRAME_HOST_REPORT, FRAME_FINAL_COUNTERS,
                                    FRAME_NOTE};
    uint8_t frame[3 + TEXT_MAX] = {FRAME_USE};
    size_t head = 1;
    if (action == OPTIONAL) {
        frame[0] = types[text[0] % COUNT_OF(types)];
        bytes_store16(frame + 1, (uint16_t)size);
        head = 3;
    }
    memcpy(frame + head, text + 1, size);
    rogue_send_by(world, way, 0, frame, head + (action == MOVE ? 1U << (text[1] >> 6) : size));
}

/* Well formed but for its values, with a hop for each byte after the first four. */
static void send_word(struct world *world, struct rogue_way way, const uint8_t *text, size_t size)
{
    uint8_t word[9 + HOPS_MAX * (1 + 16)] = {text[0], [4] = (uint8_t)way.slot};
    memcpy(word + 5, text + 1, 3);
    word[8] = (uint8_t)MIN(size - MIN(size, 4), HOPS_MAX);
    uint8_t *at = word + 9;
    for (size_t i = 0; i < word[8]; i++) {
        at[0] = (const uint8_t[]){0, 4, 4, 16}[text[4 + i] & 3];
        memset(at + 1, text[4 + i], at[0]);
        at += 1 + at[0];
    }
    rogue_send_side(world, way, ROGUE_WORD, word, (size_t)(at - word));
}

/* It quotes the probe that is awaited, but for the bits that the text sets. */
static void send_expiry(struct world *world, struct rogue_way way, const uint8_t *text)
{
    struct site *site = &world->sites[way.role];
    const struct path *path = site->tunnel->session ? site->tunnel->session->paths[way.slot] : NULL;
    if (!path)
        return;
    uint8_t quote[PACKET_SIZE_MIN] = {PACKET_SIDE};
    bytes_store32(quote + 8, path->flow);
    bytes_store32(quote + 12, path->side.trace_number);
    for (size_t i = 0; i < HEADER_SIZE; i++)
        quote[i] ^= text[6 + i];
    struct expiry expiry = {quote,
                            text[0] % (sizeof quote + 1),
                            &path->route,
                            address_from_bytes(text + 2, text[1] & 1 ? 16 : 4, 0),
                            text[1] >> 1 & 3,
                            text[1] & 8,
                            text[1]};
    if (way.role == CLIENT)
        tunnel_receive_expiry(site->tunnel, &expiry);
    else
        listener_receive_expiry(site->listener, &expiry, world->now);
    site->stirred = true;
}

static void reload(struct site *site, uint8_t choice)
{
    site->settings.paths = 1 + (choice & 7U);
    site->settings.trace = !(choice & 8);
    site->settings.steer = !(choice & 16);
    FUZZ_CHECK(tunnel_configure(site->tunnel, &site->settings));
    site->stirred = true;
}

/* `text` has zeros after its `size` bytes. */
static void act(struct siege *siege, enum action action, struct rogue_way way, const uint8_t *text,
                size_t size)
{
    struct world *world = siege->world;
    siege->victims_credit += way.port == VICTIM_PORT;
    if (action == FRAMES) {
        rogue_send_by(world, way, bytes_load16(text), text + 2, size - MIN(size, 2));
    } else if (action == MOVE || action == OPTIONAL) {
        send_frame(world, way, action, text, size - MIN(size, 1));
    } else if (action == SIDE) {
        siege->may_be_proven |= text[0] % 5 == ROGUE_ECHO && text[1] & 0x80;
        rogue_send_side(world, way, text[0] % 5, text + 1, size);
    } else if (action == WORD) {
        send_word(world, way, text, size);
    } else if (action == EXPIRY) {
        send_expiry(world, way, text);
    } else if (action == RELOAD) {
        reload(&world->sites[way.role], text[0]);
    } else {
        fabric_own_link(siege->fabric, (enum direction)way.role, way.slot % ROUTES)->fault =
            (struct fabric_fault){MIN(text[0] / 128.0, 1), text[1] * MILLISECOND};
    }
}

static void check_findings(const struct site *site)
{
    struct path_source source = manager_path_source(site->manager);
    struct path_view views[PATHS_MAX];
    for (size_t i = source.view(source.context, views); i-- > 0;)
        FUZZ_CHECK(views[i].ways[0].hops->count <= HOPS_MAX &&
                   views[i].ways[1].hops->count <= HOPS_MAX);
    const struct session *session = site->tunnel->session;
    FUZZ_CHECK(!session ||
               (session->active->slot < session->terms.paths && !session->active->parked));
}

static void take_step(struct siege *siege, struct reader *input)
{
    uint8_t action = reader_byte(input);
    uint8_t slot = reader_byte(input);
    uint8_t wait = reader_byte(input);
    size_t size = reader_byte(input);
    uint8_t text[TEXT_MAX + 1] = {0};
    if (input->failed)
        return;
    size = MIN(size, (size_t)(input->end - input->at));
    memcpy(text, reader_bytes(input, size), size);
    enum role role = (enum role)(action & 1);
    struct rogue_way way = {role, slot & PATHS_MAX ? slot % PATHS_MAX : slot % PATHS,
                            slot & FROM_VICTIM && role == CLIENT ? VICTIM_PORT : 0,
                            action & LEAPS ? UINT32_C(1) << (action / 16 % 8 * 4 + 2) : 0};
    act(siege, (enum action)(action / 2 % ACTION_COUNT), way, text, size);
    if (siege->world->now < RUN_TIME_MAX)
        world_run(siege->world, 100 * MICROSECOND * wait * wait);
    check_findings(&siege->world->sites[CLIENT]);
    check_findings(&siege->world->sites[SERVER]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct world *world = world_create(1, 1);
    struct siege siege = {.world = world, .fabric = fabric_create(world, 1)};
    fabric_make_parallel(siege.fabric, ROUTES, 20 * MILLISECOND);
    world->context = &siege;
    world->leaving = on_leaving;
    world->sites[CLIENT].settings.paths = PATHS;
    for (enum role role = CLIENT; role <= SERVER; role++) {
        world->sites[role].settings.trace = true;
        world->sites[role].settings.probe_rate = 4;
    }
    world_start(world);
    world_add_transfer(world, SERVER, 3000, 3000)->ends[CLIENT].hold_open = true;
    world_run(world, SECOND); /* the first traces have just left */
    FUZZ_CHECK(world_status(world, SERVER).paths_up == PATHS);

    struct reader input = {data, data + size, false};
    for (int step = 0; step < STEPS_MAX && input.at < input.end; step++)
        take_step(&siege, &input);
    world_run(world, 50 * MILLISECOND);
    world_destroy(world);
    fabric_destroy(siege.fabric);
    return 0;
}
