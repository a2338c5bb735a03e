#include "observer-lite/join/input/point_input.h"

#include <string.h>
#include <sys/random.h>

#include "observer-lite/capture/point_name.h"
#include "observer-lite/join/input/point_files.h"
#include "observer-lite/join/input/record_reader.h"

/* Each is tried only where the one before gives two points the same name. */
enum naming { BY_RECORDS, BY_FILE, BY_FOLDER, BY_POSITION, NAMING_COUNT };

struct input {
    const char *path;
    struct join_point *point;
    char names[NAMING_COUNT][JOIN_NAME_SIZE];
    enum naming naming;
    bool is_named, has_several; /* by its records */
};

static bool observe(struct capture *capture, struct join_point *point, char *error)
{
    struct observer_settings settings = {.interval = SECOND, .tap = capture_quality(capture)};
    if (getrandom(&settings.salt, sizeof settings.salt, GRND_NONBLOCK) < 0)
        settings.salt = (uintptr_t)capture;
    struct observer_sink sink = join_sink(point);
    struct observer *observer = observer_create(&settings, &sink);
    if (!observer) {
        snprintf(error, JOIN_TEXT_SIZE, "out of memory");
        return false;
    }
    struct sighting sighting;
    enum capture_result result;
    while ((result = capture_next(capture, &sighting)) != CAPTURE_END && result != CAPTURE_FAILED) {
        if (!join_covers(point, sighting.time, sighting.time))
            continue;
        if (result == CAPTURE_SIGHTING) {
            observer_see(observer, &sighting);
            join_add_sighting(point, &sighting);
        } else {
            observer_advance(observer, sighting.time);
            join_add_time(point, sighting.time);
        }
    }
    join_set_quality(point, settings.tap);
    observer_finish(observer);
    struct flow_warning full;
    if (observer_warns_of_refusals(observer, &full))
        join_add_warning(point, NULL, &full);
    observer_destroy(observer);

    struct flow_warning warnings[CAPTURE_WARNINGS_MAX];
    size_t count = capture_warnings(capture, warnings);
    for (size_t i = 0; i < count; i++)
        join_add_warning(point, NULL, &warnings[i]);
    if (result == CAPTURE_FAILED)
        snprintf(error, JOIN_TEXT_SIZE, "%s", capture_error(capture));
    return result != CAPTURE_FAILED;
}

static bool read_capture(void *context, struct capture *capture, char *error)
{
    const struct input *input = context;
    return observe(capture, input->point, error);
}

static bool read_records(void *context, FILE *file, const char *name, char *error)
{
    struct input *input = context;
    struct record_reading reading;
    if (!record_reader_read(file, name, input->point, &reading)) {
        memcpy(error, reading.error, JOIN_TEXT_SIZE);
        return false;
    }
    /* Files that name different places, as of parallel links, leave the point its folder's name. */
    input->has_several |=
        input->is_named && reading.point[0] && strcmp(input->names[BY_RECORDS], reading.point) != 0;
    input->is_named |= reading.point[0] != '\0';
    if (reading.point[0])
        memcpy(input->names[BY_RECORDS], input->has_several ? input->names[BY_FILE] : reading.point,
               JOIN_NAME_SIZE);
    return true;
}

static void take_warning(void *context, const struct flow_warning *warning)
{
    const struct input *input = context;
    join_add_warning(input->point, NULL, warning);
}

static bool read_input(struct input *input, const struct decode_rules *rules, char *error)
{
    _Static_assert((int)CAPTURE_ERROR_SIZE <= (int)JOIN_TEXT_SIZE, "the error must fit");
    struct point_readers readers = {read_capture, read_records, take_warning, input};
    return point_files_read(input->path, rules, &readers, error);
}

static void propose_names(struct input *input, size_t position)
{
    enum { HALF = JOIN_NAME_SIZE / 2 - 1 };
    char stem[CAPTURE_POINT_SIZE];
    capture_point_name(input->path, stem);
    const char *end = strrchr(input->path, '/');
    const char *folder = end ? end : input->path;
    while (folder > input->path && folder[-1] != '/')
        folder--;
    int folder_size = end ? (int)MIN(end + 1 - folder, HALF) : 0;
    snprintf(input->names[BY_RECORDS], JOIN_NAME_SIZE, "%.*s", JOIN_NAME_SIZE - 1, stem);
    memcpy(input->names[BY_FILE], input->names[BY_RECORDS], JOIN_NAME_SIZE);
    snprintf(input->names[BY_FOLDER], JOIN_NAME_SIZE, "%.*s%.*s", folder_size, folder, HALF, stem);
    snprintf(input->names[BY_POSITION], JOIN_NAME_SIZE, "%.*s#%zu", HALF, stem, position);
}

static const char *name_of(const struct input *input)
{
    return input->names[input->naming];
}

static void settle_names(struct input *inputs, size_t count)
{
    for (bool changed = true; changed;) {
        bool clashes[JOIN_POINTS_MAX] = {false};
        for (size_t i = 0; i < count; i++) {
            for (size_t other = 0; other < count; other++)
                clashes[i] |= other != i && !strcmp(name_of(&inputs[i]), name_of(&inputs[other]));
        }
        changed = false;
        for (size_t i = 0; i < count; i++) {
            if (clashes[i] && inputs[i].naming < BY_POSITION) {
                inputs[i].naming++;
                changed = true;
            }
        }
    }
    for (size_t i = 0; i < count; i++)
        join_rename_point(inputs[i].point, name_of(&inputs[i]));
}

bool point_input_read_all(struct join *join, const char *const *paths, size_t count,
                          const struct decode_rules *rules, char error[JOIN_TEXT_SIZE])
{
    struct input inputs[JOIN_POINTS_MAX];
    for (size_t i = 0; i < count; i++) {
        inputs[i] = (struct input){.path = paths[i], .point = join_add_point(join, "")};
        propose_names(&inputs[i], i + 1);
        if (!read_input(&inputs[i], rules, error))
            return false;
    }
    settle_names(inputs, count);
    return true;
}
