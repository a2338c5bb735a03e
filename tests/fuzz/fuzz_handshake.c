/* The handshake's parsers and state machines. Whoever holds the path drops, damages, replays and
 * forges packets and restarts the ends, and a client with the keys proposes what it likes. No byte
 * may be delivered wrongly, and once left alone the tunnel must work again. */
#include "tests/fuzz/fuzzing.h"

#include "proxy/transport/frames/wire.h"
#include "proxy/transport/handshake/handshake.h"
#include "tests/sim/traffic.h"

enum { STEPS_MAX = 24, KEPT = 32 };

static struct {
    struct kept {
        struct network_packet packet;
        uint8_t bytes[MTU_DEFAULT];
    } kept[KEPT];
    size_t count;
    uint8_t drops; /* a bit for each of the next packets */
} wire;

static bool intercept(void *context, const struct network_packet *packet)
{
    (void)context;
    struct kept *kept = &wire.kept[wire.count++ % KEPT];
    kept->packet = *packet;
    kept->packet.bytes = memcpy(kept->bytes, packet->bytes, packet->size);
    bool dropped = wire.drops & 1;
    wire.drops >>= 1;
    return !dropped;
}

static void replay(struct world *world, struct reader *input, bool damage)
{
    if (wire.count == 0)
        return;
    struct kept copy = wire.kept[reader_byte(input) % MIN(wire.count, KEPT)];
    copy.packet.bytes = copy.bytes;
    if (damage) {
        size_t at = reader_byte(input);
        size_t cut = reader_byte(input);
        copy.bytes[at] ^= reader_byte(input);
        copy.packet.size -= MIN(copy.packet.size, cut);
    }
    world_inject(world, &copy.packet);
}

static void inject(struct world *world, enum role from, const uint8_t *bytes, size_t size)
{
    uint64_t tag = world_tag(world->sites[from].port, world->sites[!from].port);
    if (bytes)
        world_inject(world, &(struct network_packet){(enum direction)from, 0, tag, bytes, size});
}

static void propose(struct world *world, const uint8_t *terms, size_t size)
{
    const struct tunnel_settings *settings = &world->sites[CLIENT].settings;
    uint8_t packet[INITIATION_OVERHEAD + UINT8_MAX];
    struct cookie_keys keys;
    struct keypair identity;
    struct keypair ephemeral;
    struct noise noise;
    cookie_keys_derive(&keys, settings->peer_public_key);
    keypair_from_private(&identity, settings->private_key);
    keypair_generate(&ephemeral);
    handshake_write_head(packet, PACKET_INITIATION, 1);
    bytes_store32(packet + HANDSHAKE_HEAD_SIZE, keys.hint);
    handshake_start(&noise, packet, settings->peer_public_key);
    FUZZ_CHECK(noise_write_initiation(&noise, &identity, &ephemeral, terms, size,
                                      packet + INITIATION_HEAD_SIZE));
    cookie_sign(&keys, NULL, packet, INITIATION_OVERHEAD + size);
    inject(world, CLIENT, packet, INITIATION_OVERHEAD + size);
}

static void take_step(struct world *world, struct reader *input)
{
    uint8_t action = reader_byte(input);
    uint8_t amount = reader_byte(input);
    enum role role = (enum role)(action & 1);
    const uint8_t *bytes;
    switch (action >> 1 & 7) {
    case 0:
        replay(world, input, action & 1);
        break;
    case 1:
        inject(world, role, reader_bytes(input, amount), amount);
        break;
    case 2:
        bytes = reader_bytes(input, amount);
        if (bytes)
            propose(world, bytes, amount);
        break;
    case 3:
        wire.drops = amount;
        break;
    case 4:
        world_kill_site(world, role);
        world_start_site(world, role);
        break;
    case 5:
        world_add_transfer(world, role, amount, amount);
        break;
    case 6:
        world->sites[role].settings.q_log2 = (uint8_t)(HEADER_Q_LOG2_MIN + amount % 4);
        tunnel_configure(world->sites[role].tunnel, &world->sites[role].settings);
        break;
    default:
        world->sites[CLIENT].port++;
        break;
    }
    world_run(world, (100 * MICROSECOND << (action >> 4)) / 4);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct world *world = world_create(1, 1);
    world_set_legs(world, 1, &(struct leg_settings){.delay = MILLISECOND});
    world->sites[CLIENT].settings.probe_rate = 0;
    world->leaving = intercept;
    wire.count = wire.drops = 0;
    world_start(world);
    struct reader input = {data, data + size, false};
    for (int step = 0; step < STEPS_MAX && input.at < input.end; step++)
        take_step(world, &input);

    /* The first connection may still meet a flow that the peer has lost. */
    wire.drops = 0;
    world_add_transfer(world, CLIENT, 1, 1);
    world_run(world, 5 * SECOND);
    const struct transfer *last = world_add_transfer(world, CLIENT, 1, 1);
    world_run(world, SECOND);
    FUZZ_CHECK(transfer_is_complete(last));
    FUZZ_CHECK(world_sweep_transfers(world));
    for (enum role role = CLIENT; role <= SERVER; role++)
        FUZZ_CHECK(world_status(world, role).counters.protocol_errors == 0);
    world_destroy(world);
    return 0;
}
