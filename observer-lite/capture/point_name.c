#include "observer-lite/capture/point_name.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

static void cut_extension(char *name)
{
    char *dot = strrchr(name, '.');
    if (dot && dot != name && (strcmp(dot, ".gz") == 0 || strcmp(dot, ".zst") == 0)) {
        *dot = '\0';
        dot = strrchr(name, '.');
    }
    if (dot && dot != name)
        *dot = '\0';
}

static void cut_separators(char *name)
{
    for (size_t size = strlen(name); size && strchr("-_. ", name[size - 1]);)
        name[--size] = '\0';
}

/* Copies the last part of the path's first `end` bytes. Returns where that starts. */
static size_t copy_part(const char *path, size_t end, char *point)
{
    while (end > 1 && path[end - 1] == '/')
        end--;
    size_t start = end;
    while (start && path[start - 1] != '/')
        start--;
    snprintf(point, CAPTURE_POINT_SIZE, "%.*s", (int)MIN(end - start, CAPTURE_POINT_SIZE - 1U),
             path + start);
    return start;
}

const char *capture_point_name(const char *operand, char point[CAPTURE_POINT_SIZE])
{
    const char *path = strcmp(operand, "-") == 0 ? "stdin" : operand;
    struct stat status;
    bool exists = stat(operand, &status) == 0;
    size_t start = copy_part(path, strlen(path), point);
    if (exists && S_ISDIR(status.st_mode))
        return point;
    size_t fixed = strcspn(point, "*?[{");
    bool is_glob = !exists && point[fixed];
    if (is_glob)
        point[fixed] = '\0';
    cut_extension(point);
    if (is_glob)
        cut_separators(point);
    if (!*point)
        copy_part(path, start ? start : strlen(path), point);
    return point;
}

const char *capture_point_name_of_all(const char *const *operands, size_t count,
                                      char point[CAPTURE_POINT_SIZE])
{
    size_t whole = strlen(capture_point_name(operands[0], point));
    size_t shared = whole;
    bool all_alike = true;
    for (size_t i = 1; i < count; i++) {
        char other[CAPTURE_POINT_SIZE];
        all_alike &= strcmp(point, capture_point_name(operands[i], other)) == 0;
        while (strncmp(point, other, shared) != 0)
            shared--;
    }
    if (all_alike)
        return point;
    /* Part of a counter, a date or a character is no name. */
    while (shared && (isdigit((unsigned char)point[shared - 1]) ||
                      strchr("-_. ", point[shared - 1]) || (point[shared] & 0xc0) == 0x80)) {
        if (!isdigit((unsigned char)point[--shared]) && strchr("-_. ", point[shared]))
            break;
    }
    point[shared ? shared : whole] = '\0';
    return point;
}
