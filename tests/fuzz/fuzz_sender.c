/* A client with the keys drives what the server sends, also from states that would take days to
 * reach. Each packet must fit the MTU and hold only whole frames. The input is a byte that picks
 * the MTU, and then a series of steps: an action and two arguments. */
#include "tests/fuzz/fuzzing.h"

#include "proxy/transport/tunnel_state.h"
#include "tests/sim/rogue.h"
#include "tests/sim/traffic.h"

enum { STEPS_MAX = 48, IPV4_OVERHEAD = 28 };
enum action { LONG_RANGE, LEAPS, STREAMS, ACK, MOVE, POST, WRITE, RELOAD, WAIT, ACTION_COUNT };

#define RUN_TIME_MAX (20 * SECOND)

static struct path *servers_path(const struct world *world)
{
    return world->sites[SERVER].tunnel->session->active;
}

static void check_frames(const struct world *world, const struct network_packet *packet)
{
    const struct session *client = world->sites[CLIENT].tunnel->session;
    struct header header;
    uint8_t text[PACKET_SIZE_MAX];
    FUZZ_CHECK(header_read(&header, packet->bytes, packet->size));
    uint64_t nonce = packet_nonce(header.flow ^ client->terms.flow, header.number);
    FUZZ_CHECK(
        cipher_open(client->keys.open[0], nonce, packet->bytes, HEADER_SIZE, packet->size, text));
    struct reader reader = {text, text + packet->size - PACKET_OVERHEAD, false};
    while (reader.at < reader.end) {
        struct frame frame;
        struct ack ack;
        FUZZ_CHECK(frame_read(&reader, &frame, &ack));
        /* That is what takes the place of a packet that overflowed. */
        FUZZ_CHECK(frame.type != FRAME_CLOSE || frame.value != CLOSE_INTERNAL);
    }
}

/* The honest client is cut off, and only lends its keys. */
static bool on_leaving(void *context, const struct network_packet *packet)
{
    const struct world *world = context;
    if (packet->direction == DIRECTION_C2S)
        return false;
    FUZZ_CHECK(packet->size + IPV4_OVERHEAD <= world->sites[SERVER].settings.mtu);
    if (packet->bytes[0] == HEADER_TYPE_DATA)
        check_frames(world, packet);
    return false;
}

/* As the next packet that the server expects, after skipping so many. */
static void send_text(struct world *world, uint64_t skipped, const uint8_t *text, size_t size)
{
    if (!world->sites[SERVER].tunnel->session)
        return;
    const struct path *path = servers_path(world);
    const struct path *own = world->sites[CLIENT].tunnel->session->paths[path->slot];
    uint64_t leap = path->acks.end + skipped - recovery_next_number(&own->recovery);
    rogue_send_by(world, (struct rogue_way){CLIENT, path->slot, 0, leap}, 0, text, size);
}

static void send_frame(struct world *world, const struct frame *frame)
{
    uint8_t text[ROGUE_TEXT_MAX];
    struct writer writer = {.at = text, .end = text + sizeof text};
    frame_write(&writer, frame);
    send_text(world, 0, text, (size_t)(writer.at - text));
}

/* As if so many packets had arrived in order, a third with each ECN codepoint whose bit is set. */
static void lengthen_range(struct path *path, uint64_t count, uint8_t codepoints)
{
    struct acks *acks = &path->acks;
    acks->end += count;
    acks->ranges[acks->range_count - 1].end = acks->end;
    acks->ranges[acks->range_count - 1].grew_at = acks->end;
    acks->ecn.ect0 += codepoints & 1 ? count / 3 : 0;
    acks->ecn.ect1 += codepoints & 2 ? count / 3 : 0;
    acks->ecn.ce += codepoints & 4 ? count / 3 : 0;
    if (count > 0)
        replay_accept(&path->replay, acks->end - 1);
}

/* Two bits of `shape` give the size of each gap, and two that of each range. They pick among the
 * least values that take one, two, four and eight bytes in an ACK. */
static void leap(struct world *world, unsigned count, uint8_t shape)
{
    static const uint64_t sizes[] = {0, 1 << 6, 1 << 14, 1 << 30};
    uint8_t frame = shape & 0x10 ? FRAME_PING : FRAME_PADDING;
    for (unsigned i = 0; i < count; i++) {
        send_text(world, 1 + sizes[shape & 3], &frame, 1);
        lengthen_range(servers_path(world), sizes[shape >> 2 & 3], 0);
    }
}

/* The server answers each with a RESET, since it knows no such service. */
static void open_streams(struct world *world, unsigned count, uint8_t name_size)
{
    struct stream_origin origin = {0};
    uint8_t bytes[ORIGIN_SIZE_MAX];
    memset(origin.service, 'x', name_size % NAME_SIZE);
    size_t size = origin_encode(&origin, bytes);
    for (unsigned i = 0; i < count; i++) {
        uint64_t index = world->sites[SERVER].tunnel->streams.credit.accepted;
        send_frame(world, &(struct frame){FRAME_OPEN, 2 * index, .bytes = bytes, .size = size});
    }
}

/* Acknowledges the server's latest packets, so that the earlier ones are lost. */
static void acknowledge(struct world *world, uint64_t count, nanos delay)
{
    uint64_t end = recovery_next_number(&servers_path(world)->recovery);
    struct ack ack = {.delay = delay, .range_count = 1, .ranges = {{end - MIN(count, end), end}}};
    uint8_t text[ROGUE_TEXT_MAX];
    struct writer writer = {.at = text, .end = text + sizeof text};
    frame_write_ack(&writer, &ack);
    send_text(world, 0, text, (size_t)(writer.at - text));
}

/* A high move number makes the USE frames long, once the server has to move by itself. */
static void move(struct world *world, unsigned slot, uint64_t number)
{
    struct path *path = world->sites[SERVER].tunnel->session->paths[slot];
    send_frame(world, &(struct frame){FRAME_USE, .value = number});
    if (world->sites[SERVER].tunnel->session && path != servers_path(world))
        moves_make(path, MOVE_PARKED, world->now);
}

static void post(struct tunnel *tunnel, unsigned count, size_t size)
{
    char name[NAME_SIZE];
    char text[NOTICE_TEXT_SIZE] = "";
    memset(text, 'x', size % sizeof text);
    for (unsigned i = 0; i < count; i++) {
        snprintf(name, sizeof name, "%u%.*s", i, (int)(size % 60), text);
        tunnel_post_notice(tunnel, NOTICE_TCP_SERVICE, name, text);
    }
}

static void act(struct world *world, enum action action, uint8_t a, uint8_t b)
{
    struct site *server = &world->sites[SERVER];
    if (action == LONG_RANGE) {
        lengthen_range(servers_path(world), UINT64_C(1) << a % 40, b);
    } else if (action == LEAPS) {
        leap(world, a, b);
    } else if (action == STREAMS) {
        open_streams(world, a, b);
    } else if (action == ACK) {
        acknowledge(world, 1U + a, b * MILLISECOND);
    } else if (action == MOVE) {
        move(world, a & 1, UINT64_C(1) << b % 60);
    } else if (action == POST) {
        post(server->tunnel, a % 64, b);
    } else if (action == WRITE && a & 1) {
        world_add_transfer(world, SERVER, 0, (uint64_t)a * b * 4);
    } else if (action == WRITE) {
        world_add_source(world, &(struct source_settings){SERVER, MILLISECOND,
                                                          .size = (size_t)a * b, .count = 4});
    } else if (action == RELOAD) {
        server->settings.probe_rate = a;
        FUZZ_CHECK(tunnel_configure(server->tunnel, &server->settings));
    } else if (world->now < RUN_TIME_MAX) {
        world_run(world, 20 * MICROSECOND * a * b);
    }
    server->stirred = true;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reader input = {data, data + size, false};
    struct world *world = world_create(1, 1);
    world_set_legs(world, 1, &(struct leg_settings){.delay = MILLISECOND});
    world->sites[CLIENT].settings.paths = 2;
    world->sites[CLIENT].settings.steer = false;
    world->sites[SERVER].settings.mtu = MTU_MIN + reader_byte(&input);
    world_start(world);
    world_run(world, 1200 * MILLISECOND);
    FUZZ_CHECK(world_status(world, SERVER).paths_up == 2);
    world->context = world;
    world->leaving = on_leaving;
    world_run(world, 2 * MILLISECOND); /* for what is still on its way */

    for (int step = 0;
         step < STEPS_MAX && input.at < input.end && world->sites[SERVER].tunnel->session; step++) {
        enum action action = (enum action)(reader_byte(&input) % ACTION_COUNT);
        uint8_t a = reader_byte(&input);
        act(world, action, a, reader_byte(&input));
    }
    world_run(world, 50 * MILLISECOND);
    world_destroy(world);
    return 0;
}
