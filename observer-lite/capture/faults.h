/* What is wrong with a capture, in words for its user. */
#ifndef MARKTUN_CAPTURE_FAULTS_H
#define MARKTUN_CAPTURE_FAULTS_H

#include "observer-lite/capture/order/capture_input.h"
#include "observer-lite/capture/order/duplicate_filter.h"

/* Returns how many it stored. With `several_files`, they name the file. */
size_t faults_describe(const struct input_findings *findings,
                       const struct duplicate_filter_counters *filtered, bool several_files,
                       struct flow_warning warnings[CAPTURE_WARNINGS_MAX]);

#endif
