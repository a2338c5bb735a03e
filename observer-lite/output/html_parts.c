#include "observer-lite/output/html_parts.h"

#include <string.h>

#include "common/terminal.h"
#include "common/utf8.h"

#define HEAVY_LOSS 0.001
#define SEVERE_LOSS 0.01

void html_write_text(FILE *out, const char *text, size_t limit)
{
    bool cut = terminal_width(text) > limit;
    for (size_t written = 0; *text && (!cut || written + 1 < limit); written++) {
        size_t length = utf8_length(text);
        if (!utf8_printable_length(text))
            fputs(UTF8_REPLACEMENT, out);
        else if (strchr("<>&\"'", *text))
            fprintf(out, "&#%d;", *text);
        else
            fwrite(text, 1, length, out);
        text += MAX(length, 1);
    }
    fputs(cut ? "&hellip;" : "", out);
}

void html_write_leg_name(FILE *out, const struct join_flow *flow, const struct join_leg *leg,
                         size_t limit)
{
    html_write_text(out, flow->stops[leg->from].name, limit);
    fputs(leg->direction == DIRECTION_BOTH ? " &harr; " : " &rarr; ", out);
    html_write_text(out, flow->stops[leg->to].name, limit);
    fputs(leg->kind == LEG_BRIDGE ? " +" : "", out);
}

const char *html_loss_class(const struct join_leg *leg)
{
    const struct figure *loss = join_leg_figure(leg, METRIC_LOSS);
    if (!loss)
        return "unknown";
    if (!join_leg_surely_loses(leg))
        return "clean";
    if (loss->value < HEAVY_LOSS)
        return "slight";
    return loss->value < SEVERE_LOSS ? "heavy" : "severe";
}
