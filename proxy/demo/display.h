/* What the demo prints: results on stdout, progress on stderr. */
#ifndef MARKTUN_DEMO_DISPLAY_H
#define MARKTUN_DEMO_DISPLAY_H

#include <stdio.h>

#include "proxy/demo/comparison.h"
#include "proxy/demo/traffic.h"

enum { DISPLAY_SETTINGS_SIZE = 512 };

/* The network's settings as one sentence. Returns `text`. */
const char *display_format_settings(const struct scenario *scenario,
                                    char text[DISPLAY_SETTINGS_SIZE]);

void display_sketch(const struct scenario *scenario);

void display_bar(FILE *out, int full, int columns);

/* On a terminal a bar that is redrawn; elsewhere a line for each quarter. `shown` starts at 0. */
void display_progress(unsigned *shown, double done, const struct traffic *traffic);
void display_clear_progress(void);

/* What the applications got; display_traffic adds what the tunnel sent. */
void display_delivery(const struct traffic *traffic);
void display_traffic(const struct traffic *traffic, const struct truth *truth);
void display_comparison(const struct comparison *comparison, bool verbose);

/* The observer's warnings and its sentence, then whether it was right. */
void display_conclusion(const struct comparison *comparison, const struct flow_report *report);

#endif
