#include "proxy/monitor/fault_desk.h"

#include <inttypes.h>
#include <stdlib.h>

#include "common/clock.h"
#include "proxy/config/config.h"
#include "proxy/faults/fault_record.h"
#include "proxy/faults/fault_text.h"
#include "proxy/monitor/meter.h"

/* The tunnels' own load, and a fault that no application meets, are no cause for alarm. */
static void log_fault(struct fault_desk *desk, const struct fault *fault, enum fault_news news)
{
    static const char *const verbs[] = {[NEWS_NOTICED] = "is open",
                                        [NEWS_PLACED] = "is placed",
                                        [NEWS_REVISED] = "is judged anew",
                                        [NEWS_OVER] = "is over"};
    char text[FAULT_TEXT_SIZE];
    fault_text(fault, &desk->names, text);
    enum log_level level = news == NEWS_REVISED                ? LOG_DEBUG
                           : fault->hit_traffic && !fault->end ? LOG_WARNING
                                                               : LOG_INFO;
    if (fault->cause == CAUSE_OWN_LOAD && level != LOG_DEBUG)
        log_limited(&desk->own_load_log, clock_steady(), LOG_INFO, "fault %" PRIu64 " %s: %s",
                    fault->id, verbs[news], text);
    else
        log_message(level, "fault %" PRIu64 " %s: %s", fault->id, verbs[news], text);
}

static void write_line(void *context, const char *line, size_t size)
{
    line_writer_add(context, line, size);
}

static void on_news(void *context, const struct fault *fault, enum fault_news news)
{
    struct fault_desk *desk = context;
    const struct meter_outputs *outputs = desk->outputs;
    log_fault(desk, fault, news);
    if (outputs->recording)
        record_write_fault(
            &(struct record_writer){.write = write_line, .context = outputs->records},
            clock_now().wall, fault, &desk->names);
    if (desk->store)
        desk->store(desk->context, fault, &desk->names);
}

bool fault_desk_init(struct fault_desk *desk, struct meter_outputs *outputs)
{
    *desk = (struct fault_desk){.outputs = outputs, .faults = faults_create(on_news, desk)};
    return desk->faults != NULL;
}

void fault_desk_clear(struct fault_desk *desk)
{
    faults_destroy(desk->faults);
    free(desk->names.prefixes);
    *desk = (struct fault_desk){0};
}

void fault_desk_set_names(struct fault_desk *desk, const struct config *config)
{
    size_t count = 0;
    for (size_t i = 0; i < config->link_count; i++)
        count += config->links[i].addresses.count;
    struct link_names names = {.prefixes = calloc(count + 1, sizeof *names.prefixes)};
    if (!names.prefixes)
        return;
    for (const struct config_link *link = config->links; link < config->links + config->link_count;
         link++) {
        for (size_t i = 0; i < link->addresses.count; i++) {
            memcpy(names.prefixes[names.count].name, link->name, NAME_SIZE);
            names.prefixes[names.count++].prefix = link->addresses.items[i];
        }
    }
    free(desk->names.prefixes);
    desk->names = names;
}
