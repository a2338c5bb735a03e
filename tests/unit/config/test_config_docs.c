/* docs/reference/keys.md against the key table. The manual page is made from the same file. */
#include "tests/unit/testing.h"

#include <string.h>

#include "proxy/config/value.h"

enum { LINE_SIZE = 1024, WORD_SIZE = 64 };

static void assert_default(const struct key *key, const char *documented)
{
    struct section section = section_default(key->section);
    char actual[WORD_SIZE * 2] = "";
    FILE *out = fmemopen(actual, sizeof actual, "w");
    value_print(key, &section, out);
    fclose(out);
    char all[MARKS_TEXT_SIZE];
    bool all_marks = strcmp(key->name, "marks") == 0 && strcmp(documented, "all") == 0;
    assert_string_equal(actual, all_marks ? marks_format(MARKS_ALL, all) : documented);
}

static void check_row(const char *line, enum section_kind kind, bool seen[KEYS_COUNT])
{
    char name[WORD_SIZE];
    char value[WORD_SIZE];
    int cells = sscanf(line, "| `%63[^`]` | `%63[^`]` |", name, value);
    if (cells < 1)
        return;
    const struct key *key = keys_find(kind, name);
    if (!key || seen[key - keys])
        fail_msg("%s is documented twice, or is no key", name);
    seen[key - keys] = true;
    if (cells == 2)
        assert_default(key, value);
    else
        assert_true(key->kind < VALUE_SWITCH && !key->unset);
}

static void every_key_is_documented_with_its_default(void **state)
{
    (void)state;
    FILE *page = fopen(MARKTUN_SOURCE_DIR "/docs/reference/keys.md", "r");
    assert_non_null(page);
    bool seen[KEYS_COUNT] = {false};
    enum section_kind kind = SECTION_KIND_COUNT;
    for (char line[LINE_SIZE]; fgets(line, sizeof line, page);) {
        if (strncmp(line, "## ", 3) == 0) {
            for (kind = 0; kind < SECTION_KIND_COUNT && !strstr(line, section_kind_names[kind]);)
                kind++;
        } else if (kind < SECTION_KIND_COUNT) {
            check_row(line, kind, seen);
        }
    }
    fclose(page);
    for (size_t i = 0; i < KEYS_COUNT; i++) {
        if (!seen[i])
            fail_msg("%s is not documented", keys[i].name);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_key_is_documented_with_its_default),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
