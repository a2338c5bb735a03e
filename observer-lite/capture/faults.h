/* What is wrong with a capture, in words for its user. */
#ifndef MARKTUN_CAPTURE_FAULTS_H
#define MARKTUN_CAPTURE_FAULTS_H

#include "observer-lite/capture/order/sifter.h"
#include "observer-lite/capture/order/track.h"

/* Returns how many it stored. With `several_files`, they name the file. */
size_t faults_describe(const struct track_findings *findings, const struct sifter_counters *sifted,
                       bool several_files, struct flow_warning warnings[CAPTURE_WARNINGS_MAX]);

#endif
