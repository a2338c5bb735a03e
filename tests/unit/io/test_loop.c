/* Watches, and libuv's handles beside them. */
#include <sys/socket.h>
#include <unistd.h>

#include "common/clock.h"
#include "proxy/io/loop.h"
#include "tests/unit/testing.h"

static struct loop loop;

struct end {
    struct watch *watch;
    int far;
    int calls, events;
    struct end *victim; /* closed by this one's callback */
};

static void on_event(void *context, int events)
{
    struct end *end = context;
    end->calls++;
    end->events = events;
    if (end->victim) {
        watch_close(end->victim->watch);
        end->victim->watch = NULL;
    }
}

static void end_open(struct end *end, int events)
{
    int pair[2];
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, pair), 0);
    end->watch = watch_open(&loop, pair[0], events, on_event, end);
    assert_non_null(end->watch);
    end->far = pair[1];
}

static int set_up(void **state)
{
    (void)state;
    return !loop_init(&loop);
}

static int tear_down(void **state)
{
    (void)state;
    loop_stop(&loop);
    uv_run(&loop.uv, UV_RUN_DEFAULT);
    return uv_loop_close(&loop.uv);
}

static void a_watch_closed_in_a_turn_hears_no_more(void **state)
{
    (void)state;
    struct end ends[] = {{.victim = &ends[1]}, {.victim = &ends[0]}};
    end_open(&ends[0], UV_WRITABLE);
    end_open(&ends[1], UV_WRITABLE);
    loop_turn(&loop, true);
    assert_int_equal(ends[0].calls + ends[1].calls, 1);
    for (size_t i = 0; i < COUNT_OF(ends); i++) {
        watch_close(ends[i].watch);
        close(ends[i].far);
    }
}

static void a_closed_watch_is_silent_though_its_socket_lives(void **state)
{
    (void)state;
    struct end end = {0};
    end_open(&end, UV_WRITABLE);
    int copy = dup(end.watch->descriptor);
    watch_close(end.watch);
    loop_turn(&loop, false);
    assert_int_equal(loop.event_count, 0);
    close(copy);
    close(end.far);
}

static void a_hang_up_waits_until_input_is_wanted(void **state)
{
    (void)state;
    struct end end = {0};
    end_open(&end, 0);
    close(end.far);
    loop_turn(&loop, false);
    loop_turn(&loop, false);
    assert_int_equal(loop.event_count, 0); /* or the loop would spin */
    assert_int_equal(end.calls, 0);
    watch_set(end.watch, UV_READABLE);
    loop_turn(&loop, false);
    assert_int_equal(end.events, UV_READABLE);
    watch_close(end.watch);
}

static void an_error_is_told_whatever_is_watched(void **state)
{
    (void)state;
    struct end end = {0};
    end_open(&end, 0);
    assert_int_equal(write(end.watch->descriptor, "?", 1), 1);
    close(end.far); /* with that unread, which resets */
    loop_turn(&loop, false);
    assert_int_equal(end.events, WATCH_ERROR);
    watch_close(end.watch);
}

static size_t tasks_run;

static void count_task(struct task *task)
{
    (void)task;
    tasks_run++;
}

static void input_goes_before_a_deadline_and_between_many(void **state)
{
    (void)state;
    static struct task tasks[500];
    struct end end = {0};
    end_open(&end, UV_READABLE);
    assert_int_equal(write(end.far, "?", 1), 1);
    for (size_t i = 0; i < COUNT_OF(tasks); i++) {
        task_init(&tasks[i], &loop, count_task);
        task_wake_by(&tasks[i], clock_steady() + 1);
    }
    loop_turn(&loop, true);
    assert_int_equal(end.calls, 1);
    assert_int_equal(tasks_run, 0);
    while (tasks_run < COUNT_OF(tasks))
        loop_turn(&loop, true);
    assert_true(end.calls >= 30);
    watch_close(end.watch);
    close(end.far);
}

static void leave_backlog(void *context, int events)
{
    (void)events;
    loop_note_arrival(&loop, *(nanos *)context, true);
}

static void the_sockets_time_stays_behind_a_backlog(void **state)
{
    (void)state;
    nanos arrived = clock_steady();
    struct watch *watch =
        watch_open(&loop, socket(AF_INET, SOCK_DGRAM, 0), UV_WRITABLE, leave_backlog, &arrived);
    while (loop.load.late < 2 * LOOP_LATE)
        loop_turn(&loop, true);
    assert_int_equal(loop.read_until, arrived);
    assert_true(loop.load.late_since <= arrived);
    watch_close(watch);
    nanos emptied = clock_steady();
    loop_turn(&loop, false);
    assert_true(loop.read_until >= emptied);
}

static void quit(uv_async_t *wake)
{
    uv_close((uv_handle_t *)wake, NULL);
    loop_quit(&loop);
}

static void libuv_wakes_the_loop(void **state)
{
    (void)state;
    static uv_async_t wake;
    assert_int_equal(uv_async_init(&loop.uv, &wake, quit), 0);
    loop_turn(&loop, false);
    uv_async_send(&wake);
    while (!loop.quitting)
        loop_turn(&loop, true);
    assert_true(uv_is_closing((uv_handle_t *)&wake));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_watch_closed_in_a_turn_hears_no_more, set_up, tear_down),
        cmocka_unit_test_setup_teardown(a_closed_watch_is_silent_though_its_socket_lives, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(a_hang_up_waits_until_input_is_wanted, set_up, tear_down),
        cmocka_unit_test_setup_teardown(an_error_is_told_whatever_is_watched, set_up, tear_down),
        cmocka_unit_test_setup_teardown(input_goes_before_a_deadline_and_between_many, set_up,
                                        tear_down),
        cmocka_unit_test_setup_teardown(the_sockets_time_stays_behind_a_backlog, set_up, tear_down),
        cmocka_unit_test_setup_teardown(libuv_wakes_the_loop, set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
