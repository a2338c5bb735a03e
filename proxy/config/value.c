#include "proxy/config/value.h"

#include <stdlib.h>
#include <string.h>

#include <sodium.h>

#include "common/terminal.h"
#include "proxy/config/lists.h"
#include "proxy/config/number.h"
#include "proxy/config/secret.h"
#include "proxy/config/syntax.h"

enum { KEY_DIGITS_SHOWN = 6 };

static bool is_path(const struct key *key)
{
    return key->kind == VALUE_PATH || key->kind == VALUE_OUTPUT;
}

/* And not "unix:80#comment". */
static bool is_unix_path(const char *value)
{
    const char *path = endpoint_unix_path(value);
    size_t digits = path ? strspn(path, "0123456789") : 0;
    return path && !(digits && syntax_is_comment(path + digits));
}

/* A '#' or ';' may be part of a path, and a ';' may be meant to separate a list. */
static bool starts_comment(const struct key *key, const char *value, const char *at)
{
    if (!syntax_is_comment(at))
        return false;
    if ((key->kind == VALUE_PREFIXES || key->kind == VALUE_PORTS) && *at == ';')
        return !lists_could_continue(at + 1);
    if (at == value || strchr(BLANKS, at[-1]))
        return true;
    if (is_path(key) || (key->kind == VALUE_SOCKET && is_unix_path(value)))
        return strchr(BLANKS, at[1]) != NULL;
    const char *next = at + 1 + strspn(at + 1, LIST_SEPARATORS);
    if (key->kind == VALUE_PUBLIC_KEY && *at == ';')
        return strcspn(next, LIST_SEPARATORS ";#") != SECRET_TEXT_SIZE - 1;
    if ((key->kind == VALUE_UPLINKS || key->kind == VALUE_NAMES || key->kind == VALUE_HOSTS) &&
        *at == ';')
        return !*next;
    return key->kind != VALUE_MARKS || *at == '#' ||
           !number_find_mark(next, strcspn(next, LIST_SEPARATORS ";#"));
}

/* The value without its quotes and comment. NULL on a fault. */
static char *unwrap(const struct key *key, char *text, struct place place)
{
    text = syntax_trim(text);
    if (*text == '"' || *text == '\'') {
        char *end = strchr(text + 1, *text);
        const char *after = end ? end + 1 + strspn(end + 1, BLANKS) : NULL;
        if (after && (!*after || syntax_is_comment(after))) {
            *end = '\0';
            return is_path(key) ? text + 1 : syntax_trim(text + 1);
        }
        if (!end || key->kind != VALUE_MARKS) {
            fault(place, "%s: %s", key->name,
                  end ? "only a comment may follow the closing quote"
                      : "the closing quote is missing");
            return NULL;
        }
    }
    char *end = text;
    while (*end && !starts_comment(key, text, end))
        end++;
    *end = '\0';
    return syntax_trim(text);
}

static bool is_among(const char *text, const char *const *words)
{
    while (*words && strcasecmp(text, *words) != 0)
        words++;
    return *words != NULL;
}

static bool means_off(const char *text)
{
    return is_among(text, (const char *[]){"off", "none", "no", "false", "never", "0", NULL});
}

static bool means_unset(const struct key *key, const char *text)
{
    if (!key->unset)
        return false;
    if (strcmp(key->unset, "auto") == 0)
        return is_among(text, (const char *[]){"auto", "discovered", NULL});
    return means_off(text) || strcasecmp(text, key->unset) == 0;
}

static bool parse_public_keys(const struct key *key, char *text, struct place place,
                              struct tunnel_settings *settings)
{
    uint8_t *const fields[PEER_KEYS_MAX] = {settings->peer_public_key, settings->second_peer_key};
    size_t count = 0;
    if (secret_decode(fields[0], text))
        return true;
    char *rest;
    for (char *word = strtok_r(text, LIST_SEPARATORS ";", &rest); word;
         word = strtok_r(NULL, LIST_SEPARATORS ";", &rest)) {
        if (count == PEER_KEYS_MAX)
            return fault(place, "%s takes at most two keys: the old one and the new", key->name);
        if (!secret_decode(fields[count++], word) || sodium_is_zero(fields[count - 1], KEY_SIZE)) {
            count = 0;
            break;
        }
    }
    if (count == PEER_KEYS_MAX && memcmp(fields[0], fields[1], KEY_SIZE) == 0)
        return fault(place, "%s lists the same key twice", key->name);
    return count || fault(place,
                          "%s is not a key: it must be the 44 characters of base64 that "
                          "'marktun pubkey' prints at the other site, or two such with a comma",
                          key->name);
}

static void store_number(void *field, size_t size, uint64_t number)
{
    if (size == sizeof(uint8_t))
        memcpy(field, &(uint8_t){(uint8_t)number}, size);
    else if (size == sizeof(uint16_t))
        memcpy(field, &(uint16_t){(uint16_t)number}, size);
    else if (size == sizeof(uint32_t))
        memcpy(field, &(uint32_t){(uint32_t)number}, size);
    else
        memcpy(field, &number, sizeof number);
}

static uint64_t load_number(const void *field, size_t size)
{
    union {
        uint64_t u64;
        uint32_t u32;
        uint16_t u16;
        uint8_t u8;
    } number = {0};
    memcpy(&number, field, size);
    if (size == sizeof number.u8)
        return number.u8;
    if (size == sizeof number.u16)
        return number.u16;
    return size == sizeof number.u32 ? number.u32 : number.u64;
}

static bool parse_socket(const struct key *key, char *text, struct folders folders,
                         struct place place, struct service_socket *socket)
{
    if (endpoint_unix_path(text))
        return path_value_parse_unix(key, endpoint_unix_path(text), folders.own, place,
                                     &socket->first);
    char *colon = strrchr(text, ':');
    if (colon)
        lists_close_gaps_at_dashes(colon);
    char *dash = colon ? strchr(colon, '-') : NULL;
    if (dash)
        *dash = '\0';
    const char *cause = endpoint_parse(&socket->first, text);
    if (dash)
        *dash = '-';
    struct port_range range = {0};
    if (dash && !cause)
        cause = port_range_parse(&range, colon + 1);
    socket->further_ports = (uint16_t)(range.last - range.first);
    return !cause || fault(place, "%s: %s: %s", key->name, fault_quote(text).text, cause);
}

static bool parse_field(const struct key *key, char *text, struct folders folders,
                        struct place place, void *field)
{
    const char *cause = NULL;
    uint64_t number = 0;
    switch (key->kind) {
    case VALUE_SOCKET:
        return parse_socket(key, text, folders, place, field);
    case VALUE_ENDPOINT:
        cause = endpoint_parse(field, text);
        return !cause || fault(place, "%s: %s: %s", key->name, fault_quote(text).text, cause);
    case VALUE_PEERS:
        return lists_parse_peers(key->name, text, place, field);
    case VALUE_HOSTS:
        return lists_parse_hosts(key->name, text, place, field);
    case VALUE_UPLINKS:
        return lists_parse_uplinks(key->name, text, place, field);
    case VALUE_PREFIXES:
        return lists_parse_prefixes(key->name, text, place, field);
    case VALUE_PORTS:
        return lists_parse_ports(key->name, text, place, field);
    case VALUE_PATH:
    case VALUE_OUTPUT:
        if (means_off(text) || is_among(text, (const char *[]){"yes", "on", "true", "1", NULL}))
            return fault(place, "%s takes a path, not '%s'", key->name, text);
        return path_value_parse(key, text, folders, place, field);
    case VALUE_MODE:
        return path_value_parse_mode(key, text, place, field);
    case VALUE_NAME:
        cause = name_problem(text);
        snprintf(field, NAME_SIZE, "%s", text);
        return !cause || fault(place, "%s: %s %s", key->name, fault_quote(text).text, cause);
    case VALUE_NAMES:
        return lists_parse_names(key->name, text, place, field);
    case VALUE_PUBLIC_KEY:
        return parse_public_keys(key, text, place, field);
    default:
        if (!number_parse(key, text, place, &number))
            return false;
        store_number(field, key->size, number);
        return true;
    }
}

/* Such a value would be accepted as a path, and then be printed and logged. */
static bool is_pasted_key(const char *text)
{
    uint8_t key[KEY_SIZE];
    char padded[SECRET_TEXT_SIZE + 1];
    snprintf(padded, sizeof padded, "%.44s=", text);
    bool is_key = secret_decode(key, text) ||
                  (secret_suspected(text, true) && *text != '/' && secret_decode(key, padded));
    explicit_bzero(key, sizeof key);
    explicit_bzero(padded, sizeof padded);
    return is_key;
}

bool value_parse(const struct key *key, char *text, struct folders folders, struct place place,
                 struct section *section)
{
    text = unwrap(key, text, place);
    if (!text)
        return false;
    if (!*text)
        return fault(place, "%s has no value", key->name);
    if (key->kind != VALUE_PUBLIC_KEY && is_pasted_key(text))
        return fault(place, "%s: this is a key, %s", key->name,
                     is_path(key) ? "not the path of a file" : "which does not belong here");

    void *field = (char *)section + key->offset;
    if (!means_unset(key, text))
        return parse_field(key, text, folders, place, field);
    memset(field, 0, key->size);
    return true;
}

/* Sets `failed` without memory. */
static void *duplicate(const void *bytes, size_t size, bool *failed)
{
    void *copy = size ? malloc(size) : NULL;
    *failed = size && !copy;
    return copy ? memcpy(copy, bytes, size) : NULL;
}

#define DUPLICATE_ITEMS(type, field, failed)                                                       \
    (((type *)(field))->items =                                                                    \
         duplicate(((type *)(field))->items,                                                       \
                   ((type *)(field))->count * sizeof *((type *)(field))->items, failed))

bool value_copy(const struct key *key, const struct section *from, struct section *to)
{
    if (key->kind == VALUE_PUBLIC_KEY) {
        memcpy(to->tunnel.settings.peer_public_key, from->tunnel.settings.peer_public_key,
               KEY_SIZE);
        memcpy(to->tunnel.settings.second_peer_key, from->tunnel.settings.second_peer_key,
               KEY_SIZE);
        return true;
    }
    void *field = memcpy((char *)to + key->offset, (const char *)from + key->offset, key->size);
    bool failed = false;
    if (key->kind == VALUE_PEERS || key->kind == VALUE_HOSTS) {
        DUPLICATE_ITEMS(struct peer_list, field, &failed);
    } else if (key->kind == VALUE_UPLINKS) {
        DUPLICATE_ITEMS(struct uplink_list, field, &failed);
    } else if (key->kind == VALUE_PREFIXES) {
        DUPLICATE_ITEMS(struct prefix_list, field, &failed);
    } else if (key->kind == VALUE_PORTS) {
        DUPLICATE_ITEMS(struct port_list, field, &failed);
    } else if (key->kind == VALUE_NAMES) {
        DUPLICATE_ITEMS(struct name_list, field, &failed);
    } else if (is_path(key)) {
        char **path = field;
        *path = duplicate(*path, *path ? strlen(*path) + 1 : 0, &failed);
    }
    return !failed;
}

static void print_path(const char *path, FILE *out)
{
    const char *quote = strchr(path, '"') ? "'" : "\"";
    if (!strpbrk(path, BLANKS "#;"))
        quote = "";
    fputs(quote, out);
    terminal_write(out, path);
    fputs(quote, out);
}

static void print_socket(const struct service_socket *socket, FILE *out)
{
    char text[ENDPOINT_TEXT_SIZE];
    if (endpoint_is_unix(&socket->first))
        print_path(endpoint_format(&socket->first, text), out);
    else if (socket->first.port)
        fputs(endpoint_format_range(&socket->first, socket->further_ports, text), out);
}

/* Nothing tells the other site's private key, pasted by mistake, from a public one but its form. */
static void print_public_keys(const struct tunnel_settings *settings, FILE *out)
{
    char text[SECRET_TEXT_SIZE];
    bool any_cut = false;
    const uint8_t *key;
    for (unsigned i = 0; (key = tunnel_settings_peer_key(settings, i)); i++) {
        bool cut = secret_has_private_form(key);
        fprintf(out, "%s%.*s%s", i ? ", " : "", cut ? KEY_DIGITS_SHOWN : SECRET_TEXT_SIZE,
                secret_encode(key, text), cut ? "..." : "");
        any_cut |= cut;
    }
    if (any_cut)
        fputs(" # cut short: 1 in 16 public keys, and all private keys, look so", out);
    explicit_bzero(text, sizeof text);
}

void value_print(const struct key *key, const struct section *section, FILE *out)
{
    const void *field = (const char *)section + key->offset;
    char text[MAX((size_t)ENDPOINT_TEXT_SIZE, (size_t)NUMBER_TEXT_SIZE)];
    const char *unset = key->unset ? key->unset : "";
    if (key->kind == VALUE_SOCKET) {
        print_socket(field, out);
    } else if (key->kind == VALUE_MODE) {
        fprintf(out, "%04o", *(const unsigned *)field);
    } else if (key->kind == VALUE_ENDPOINT) {
        const struct endpoint *endpoint = field;
        fputs(endpoint->port ? endpoint_format(endpoint, text) : unset, out);
    } else if (key->kind == VALUE_PEERS || key->kind == VALUE_HOSTS) {
        lists_print_peers(field, out);
        fputs(((const struct peer_list *)field)->count ? "" : unset, out);
    } else if (key->kind == VALUE_UPLINKS) {
        lists_print_uplinks(field, out);
        fputs(((const struct uplink_list *)field)->count ? "" : unset, out);
    } else if (key->kind == VALUE_PREFIXES) {
        lists_print_prefixes(field, out);
        fputs(((const struct prefix_list *)field)->count ? "" : unset, out);
    } else if (key->kind == VALUE_PORTS) {
        lists_print_ports(field, out);
    } else if (is_path(key)) {
        const char *const *path = field;
        print_path(*path ? *path : unset, out);
    } else if (key->kind == VALUE_NAME) {
        fputs(field, out);
    } else if (key->kind == VALUE_PUBLIC_KEY) {
        print_public_keys(field, out);
    } else {
        fputs(number_format(key, load_number(field, key->size), text), out);
    }
}
