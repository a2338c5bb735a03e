/* Frames behind the encryption: a peer with the keys sends what it likes in the middle of real
 * traffic. The input is a series of steps: an action, two bytes of marks, a length, and a text. */
#include "tests/fuzz/fuzzing.h"

#include "tests/sim/rogue.h"
#include "tests/sim/traffic.h"

enum { STEPS_MAX = 48 };

static void take_step(struct world *world, struct reader *input, struct transfer *transfer)
{
    uint8_t action = reader_byte(input);
    enum role role = (enum role)(action & 1);
    const uint8_t *marks = reader_bytes(input, 2);
    size_t size = reader_byte(input);
    size = MIN(size, (size_t)(input->end - input->at));
    if (!marks)
        return;
    rogue_send(world, role, bytes_load16(marks), reader_bytes(input, size), size);
    if (action >> 4 == 1) {
        transfer_abort(world, transfer, role);
    } else if (action >> 4 == 2) {
        transfer->ends[role].stalled = !transfer->ends[role].stalled;
        transfer_resume(world, transfer);
    }
    if (action & 0x0E)
        world_run(world, 100 * MICROSECOND << 2 * ((action >> 1 & 7) - 1));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct world *world = world_create(1, 1);
    world_set_legs(world, 1, &(struct leg_settings){.delay = MILLISECOND});
    for (enum role role = CLIENT; role <= SERVER; role++) {
        world->sites[role].pool.limit = POOL_LIMIT_MIN;
        world->sites[role].settings.period_index = 0;
    }
    world_start(world);
    struct transfer *transfer = world_add_transfer(world, CLIENT, 9000, 9000);
    transfer->ends[CLIENT].hold_open = true;
    world_add_transfer(world, SERVER, 100, 100);
    world_run(world, 3 * MILLISECOND);
    FUZZ_CHECK(world_is_up(world));

    struct reader input = {data, data + size, false};
    for (int step = 0; step < STEPS_MAX && input.at < input.end; step++)
        take_step(world, &input, transfer);
    world_run(world, 50 * MILLISECOND);
    world_destroy(world);
    return 0;
}
