#include "proxy/config/path_value.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "proxy/config/file_names.h"
#include "proxy/config/syntax.h"

#define CREDENTIALS "${" CREDENTIALS_VARIABLE "}"

static bool check_path(const struct key *key, const char *text, struct place place)
{
    if (*text == '~')
        return fault(place, "%s: '~' is not expanded; write the whole path", key->name);
    if (strncmp(text, "\xE2\x80", 2) == 0)
        return fault(place, "%s: write plain quotes (\"), not typographic ones", key->name);
    return strlen(text) < PATH_MAX || fault(place, "%s: the path is too long", key->name);
}

static bool parse_credential(const struct key *key, const char *name, struct place place,
                             char **field)
{
    const char *folder = getenv(CREDENTIALS_VARIABLE);
    if (*name != '/' || !name[strspn(name, "/")])
        return fault(place, "%s: write " CREDENTIALS "/NAME", key->name);
    if (!folder || *folder != '/')
        return fault(place,
                     "%s: " CREDENTIALS_VARIABLE " is not set to an absolute path; systemd "
                     "sets it for a service with LoadCredential=",
                     key->name);
    *field = file_name_join(folder, name + strspn(name, "/"));
    return *field || fault(place, "out of memory");
}

static char *find_file(struct folders folders, const char *text)
{
    char *own = file_name_join(folders.own, text);
    if (!own || folders.own == folders.main || access(own, F_OK) == 0 || errno != ENOENT)
        return own;
    char *other = file_name_join(folders.main, text);
    bool is_there = other && access(other, F_OK) == 0;
    free(is_there ? own : other);
    return is_there ? other : own;
}

/* Words that would be meant as anything but a file's name. */
static bool is_switch(const char *text)
{
    static const char *const words[] = {"on", "yes", "true", "no", "false", "none", "-"};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (strcasecmp(text, words[i]) == 0)
            return true;
    }
    return false;
}

bool path_value_parse(const struct key *key, const char *text, struct folders folders,
                      struct place place, char **field)
{
    if (!check_path(key, text, place))
        return false;
    if (key->section == SECTION_TUNNEL && strncmp(text, CREDENTIALS, strlen(CREDENTIALS)) == 0)
        return parse_credential(key, text + strlen(CREDENTIALS), place, field);
    bool is_stdout = key->kind == VALUE_OUTPUT && strcmp(text, "-") == 0;
    if (key == &keys[GLOBAL_HISTORY]) {
        if (is_switch(text))
            return fault(place, "%s: write the name of a file, such as history.db, or off",
                         key->name);
        *field = file_name_of_state(folders.main, text);
    } else {
        *field = is_stdout ? strdup(text) : find_file(folders, text);
    }
    return *field || fault(place, "out of memory");
}

bool path_value_parse_unix(const struct key *key, const char *text, const char *folder,
                           struct place place, struct endpoint *field)
{
    text += strspn(text, BLANKS);
    while (strncmp(text, "//", 2) == 0) /* as Docker writes it */
        text++;
    if (!*text || text[strlen(text) - 1] == '/')
        return fault(place, "%s: the socket's file must follow 'unix:'", key->name);
    if (*text == '@')
        return fault(place, "%s: an abstract socket has no permissions; give a path", key->name);
    if (strchr("\"'", *text))
        return fault(place, "%s: put the quotes round the whole value", key->name);
    if (!check_path(key, text, place))
        return false;
    char *path = file_name_join(folder, text);
    if (!path)
        return fault(place, "out of memory");
    bool fits = file_name_fits_socket(path) ||
                fault(place, "%s: %s is too long: a socket's path has at most 107 bytes", key->name,
                      fault_quote_path(path).text);
    *field = (struct endpoint){0};
    snprintf(field->host, sizeof field->host, "%s", path);
    free(path);
    return fits;
}

bool path_value_parse_mode(const struct key *key, const char *text, struct place place,
                           unsigned *field)
{
    const char *digits = text + (strlen(text) == 4 && *text == '0');
    if (strlen(digits) != 3 || strspn(digits, "01234567") != 3)
        return fault(place, "%s: %s is not a mode, such as 0600, 0660 or 0666", key->name,
                     fault_quote(text).text);
    *field = (unsigned)strtoul(digits, NULL, 8);
    return true;
}
