#include <stdlib.h>

#include "proxy/faults/fault_record.h"
#include "proxy/faults/fault_text.h"
#include "tests/unit/testing.h"

static struct hop hop_at(const char *text)
{
    struct address address;
    assert_true(address_from_text(&address, text, 0));
    return hop_of(&address);
}

static struct fault *lossy_link(size_t tunnels)
{
    struct fault *fault = fault_create(tunnels);
    for (size_t i = 0; i < tunnels; i++)
        snprintf(fault->tunnels[i], NAME_SIZE, "ams-%zu", i);
    fault->id = 7;
    fault->kind = INCIDENT_LOSS;
    fault->cause = CAUSE_PATH;
    fault->start = 1790000030 * SECOND + 100 * MILLISECOND;
    fault->episodes = 1;
    fault->sent = 1000;
    fault->lost = 30;
    fault->affected_paths = 3;
    fault->path_count = 16;
    fault->hit_traffic = true;
    fault->left_after = 2 * SECOND;
    fault->place.finding = FINDING_LINK;
    fault->place.link_count = 1;
    fault->place.links[0] = (struct link){hop_at("192.0.2.1"), hop_at("198.51.100.6")};
    return fault;
}

static void a_link_has_the_name_of_its_longest_prefix(void **state)
{
    (void)state;
    struct named_prefix prefixes[] = {{.name = "carrier"}, {.name = "ams-lon"}, {.name = "beside"}};
    const char *texts[] = {"198.51.100.0/24", "198.51.100.4/30", "198.51.100.4/31"};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        assert_null(prefix_parse(&prefixes[i].prefix, texts[i]));
    struct fault *fault = lossy_link(2);
    char text[FAULT_TEXT_SIZE];
    assert_string_equal(
        fault_text(fault, &(struct link_names){prefixes, COUNT_OF(prefixes)}, text),
        "3.00% outbound loss on tunnels ams-0 and ams-1 (3 of 16 paths) since 2026-09-21 14:13:50 "
        "UTC. It is in the network, on the link 192.0.2.1 → 198.51.100.6 (ams-lon). Traffic moved "
        "away after 2.0 s.");
    free(fault);
}

static void read_line(void *context, const char *line, size_t size)
{
    assert_int_equal(line[size - 1], '\n');
    json_t *object = json_loadb(line, size, 0, NULL);
    *(struct fault **)context = fault_from_json(object);
    json_decref(object);
}

static void a_record_holds_all_of_a_fault_with_500_tunnels(void **state)
{
    (void)state;
    struct fault *fault = lossy_link(500);
    struct fault *back = NULL;
    fault->place.links[fault->place.link_count++].from = hop_at("2001:db8::1");
    record_write_fault(&(struct record_writer){.write = read_line, .context = &back}, SECOND, fault,
                       NULL);
    assert_non_null(back);
    assert_int_equal(fault_size(back), fault_size(fault));
    assert_memory_equal(back, fault, fault_size(fault));
    free(fault);
    free(back);
}

static void other_records_are_refused(void **state)
{
    (void)state;
    const char *lines[] = {"[]", "{\"type\":\"incident\",\"id\":\"1\",\"kind\":\"loss\"}",
                           "{\"type\":\"fault\",\"id\":\"1\",\"kind\":\"fire\"}",
                           "{\"type\":\"fault\",\"id\":\"1\",\"kind\":\"loss\",\"tunnels\":[1]}"};
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        json_t *object = json_loads(lines[i], 0, NULL);
        assert_non_null(object);
        assert_null(fault_from_json(object));
        json_decref(object);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_link_has_the_name_of_its_longest_prefix),
        cmocka_unit_test(a_record_holds_all_of_a_fault_with_500_tunnels),
        cmocka_unit_test(other_records_are_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
