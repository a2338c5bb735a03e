#include "proxy/monitor/suspect_text.h"

#include <stdio.h>

#include "common/units.h"

static unsigned count_of(uint64_t bits)
{
    return (unsigned)__builtin_popcountll(bits);
}

static void say_what(FILE *out, const struct suspect *suspect)
{
    static const char *const ways[] = {" toward the server", " toward the client", ""};
    unsigned count = count_of(suspect->where.paths);
    bool one = count == 1;
    char text[UNITS_TEXT_SIZE];
    if (suspect->path_count == 1)
        fputs("The path ", out);
    else if (count == suspect->path_count)
        fprintf(out, "All %u paths ", count);
    else
        fprintf(out, "%u of %u paths ", count, suspect->path_count);
    if (suspect->kind == INCIDENT_LOSS)
        fprintf(out, "lose%s %s", one ? "s" : "", units_format_ratio(suspect->loss, text));
    else if (suspect->kind == INCIDENT_DELAY)
        fprintf(out, "take%s %s longer", one ? "s" : "",
                units_format_time(nanos_to_seconds(suspect->added_delay), text));
    else
        fprintf(out, "get%s nothing through", one ? "s" : "");
    const char *date = units_format_date(suspect->since, text);
    fprintf(out, "%s since %s%s.", ways[suspect->direction], strchr(date, ' ') + 1,
            suspect->direction == DIRECTION_BOTH ? ", in a direction that cannot be told" : "");
}

/* Returns how many of the hops are silent. */
static unsigned say_hops(FILE *out, const struct suspect *suspect, uint32_t stretch)
{
    unsigned silent = 0;
    for (unsigned number = 0; stretch >> number; number++) {
        if (!(stretch >> number & 1))
            continue;
        char text[ADDRESS_TEXT_SIZE];
        struct hop hop = suspect_hop(suspect, number);
        bool beyond = number > suspect->hops.count && !suspect->hops.reached;
        if (stretch & ((1U << number) - 1))
            fputs(stretch >> (number - 1) & 1 ? " → " : ", and ", out);
        fputs(beyond ? "what lies beyond" : hop_format(&hop, text), out);
        silent += hop.size == 0 && !beyond;
    }
    return silent;
}

static void say_where(FILE *out, const struct suspect *suspect)
{
    const struct location *where = &suspect->where;
    uint32_t stretch = suspect_stretch(suspect);
    bool one = count_of(where->paths) == 1;
    bool whole = count_of(where->links | where->routers) > 1;
    if (!stretch) {
        fputs(suspect->kind == INCIDENT_DELAY && suspect->direction == DIRECTION_BOTH
                  ? " Without double marks, no link can be named."
                  : " No trace has given their hops, so no link can be named.",
              out);
        return;
    }
    if (where->hidden)
        fputs(" Other paths pass the same hops unharmed, so the fault is in a hidden member, of a "
              "bundle or under MPLS, on ",
              out);
    else if (suspect->kind == INCIDENT_OUTAGE && suspect->hops.passed)
        fputs(" Traces end at ", out);
    else if (where->alone && suspect->good)
        fputs(one ? " It alone passes " : " They alone pass ", out);
    else if (count_of(where->paths) == suspect->path_count && !one)
        fputs(" The fault is in the part that they have in common: ", out);
    else
        fputs(" So far the evidence leaves ", out);
    unsigned silent = say_hops(out, suspect, stretch);
    fputs(whole ? "; the paths cannot tell these links apart." : ".", out);
    if (silent)
        fprintf(out, " %s there %s not answer traces.", silent > 1 ? "Routers" : "A router",
                silent > 1 ? "do" : "does");
    if (suspect->direction == DIRECTION_BOTH)
        fputs(" Answers come by the way back, so the fault may be in that direction at the same "
              "place.",
              out);
    if (where->hidden)
        fputs(" A carrier can find the member from the ports.", out);
}

const char *suspect_text(const struct suspect *suspect, char text[SUSPECT_TEXT_SIZE])
{
    memset(text, 0, SUSPECT_TEXT_SIZE);
    FILE *out = fmemopen(text, SUSPECT_TEXT_SIZE - 1, "w");
    if (!out)
        return text;
    char elapsed[UNITS_TEXT_SIZE];
    const char *them = count_of(suspect->where.paths) == 1 ? "it" : "them";
    say_what(out, suspect);
    say_where(out, suspect);
    if (suspect->left_after > 0)
        fprintf(out, " Traffic left %s after %s.", them,
                units_format_elapsed(suspect->left_after, elapsed));
    else if (suspect->path_count > 1)
        fprintf(out, " Traffic is %s %s.", suspect->carries_traffic ? "still on" : "not on", them);
    fclose(out);
    return text;
}
