#include "proxy/config/name.h"

#include <string.h>

#include "proxy/config/secret.h"
#include "proxy/transport/frames/limits.h"

#define ALPHANUMERIC "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

const char *name_problem(const char *name)
{
    if (!*name || !strchr(ALPHANUMERIC, *name) || name[strspn(name, ALPHANUMERIC "-_.")])
        return "is not a name: use letters, digits, '-', '_' and '.', and start with a letter or "
               "digit";
    if (strlen(name) >= NAME_SIZE)
        return "is too long: a name has at most 63 characters";
    return secret_suspected(name, true) ? "cannot be a name" : NULL;
}
