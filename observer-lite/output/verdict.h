/* The answer that a flow's figures give: its legs, and a sentence on where the trouble is. */
#ifndef MARKTUN_OUTPUT_VERDICT_H
#define MARKTUN_OUTPUT_VERDICT_H

#include "observer-lite/measure/observer.h"

/* As seen from the observer. */
enum side { SIDE_CLIENT, SIDE_SERVER, SIDE_BOTH, SIDE_COUNT };

/* The `best` figures, inside the report; NULL where there is none. */
const struct figure *verdict_rtt(const struct flow_report *report, enum side side);
const struct figure *verdict_loss(const struct flow_report *report, enum direction direction,
                                  enum side side);

enum verdict_kind { VERDICT_UNKNOWN, VERDICT_CLEAN, VERDICT_TROUBLE };

struct verdict {
    enum verdict_kind kind;
    char sentence[640];
};

struct verdict verdict_of(const struct flow_report *report);

#endif
