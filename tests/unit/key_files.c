#include "tests/unit/key_files.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/basics.h"

int key_files_open(const char *path)
{
    static const char *const files[][2] = {
        {"/a.key", KEY_FILES_A_PRIVATE "\n"},
        {"/b.key", KEY_FILES_B_PRIVATE "\n"},
        {"/empty.key", ""},
        {"/zero.key", "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=\n"},
    };
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        if (strcmp(strrchr(path, '/'), files[i][0]) != 0)
            continue;
        int ends[2];
        if (pipe(ends) != 0 || write(ends[1], files[i][1], strlen(files[i][1])) < 0)
            abort();
        close(ends[1]);
        return ends[0];
    }
    errno = ENOENT;
    return -1;
}
