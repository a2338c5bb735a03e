/* Turns a flow's counts into a report. */
#ifndef MARKTUN_MEASURE_FLOW_REPORT_H
#define MARKTUN_MEASURE_FLOW_REPORT_H

#include "observer-lite/measure/flow.h"

typedef void report_handler(void *context, const struct flow_report *report);

/* Reports the present interval, which then ends. */
void flow_report_interval(struct observed_flow *flow, nanos start, nanos end,
                          report_handler *handler, void *context);

/* Reports the flow so far. */
void flow_report_summary(struct observed_flow *flow, nanos now, report_handler *handler,
                         void *context);

#endif
