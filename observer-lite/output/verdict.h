/* The verdict that one point's figures give: its legs, and a sentence on where the trouble is. */
#ifndef MARKTUN_OUTPUT_VERDICT_H
#define MARKTUN_OUTPUT_VERDICT_H

#include "common/terminal.h"
#include "observer-lite/measure/observer.h"
#include "observer-lite/measure/verdict.h"
#include "observer-lite/output/render/table.h"

/* As seen from the observer. */
enum side { SIDE_CLIENT, SIDE_SERVER, SIDE_BOTH, SIDE_COUNT };

/* The `best` figures, inside the report; NULL where there is none. */
const struct figure *verdict_rtt(const struct flow_report *report, enum side side);
const struct figure *verdict_loss(const struct flow_report *report, enum direction direction,
                                  enum side side);

struct verdict {
    enum verdict_kind kind;
    char sentence[VERDICT_TEXT_SIZE];
};

struct verdict verdict_of(const struct flow_report *report);

/* How every output shows a verdict of this kind: in a table or a page, and on a terminal. */
enum look verdict_look(enum verdict_kind kind);
const char *verdict_colour(const struct terminal_colours *colours, enum verdict_kind kind);

#endif
