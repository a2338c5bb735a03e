/* Quantities as people write and read them. */
#ifndef MARKTUN_COMMON_UNITS_H
#define MARKTUN_COMMON_UNITS_H

#include "common/basics.h"

/* A parser takes a decimal number that is not negative, optional blanks, and a unit in any letter
 * case. It returns NULL and stores the value, or returns a constant phrase that can follow the
 * quoted text, as in: '5' needs a unit, as in 500ms or 2s. Zero needs no unit. */

/* ns, us, ms, s, m or min, h, d. */
const char *units_parse_duration(const char *text, nanos *duration);

/* Bytes, bare or with B; K, M, G and KiB, MiB, GiB count in 1024s; kB, MB, GB in 1000s. */
const char *units_parse_size(const char *text, uint64_t *bytes);

/* Bits a second: bit, kbit, Mbit or Gbit, with or without /s; also bps, kbps, ..., and k, M, G.
 * Refuses MB/s and its like, which some write for bits and some for bytes. */
const char *units_parse_rate(const char *text, uint64_t *bits_per_second);

/* "1.5%", as a ratio from 0 to 1. */
const char *units_parse_percent(const char *text, double *ratio);

/* A formatter returns `text`. Most give three significant digits. */
enum { UNITS_TEXT_SIZE = 32 };

/* A measured time, which may be negative: "412 us", "40.1 ms", "1.20 s". */
const char *units_format_time(double seconds, char text[UNITS_TEXT_SIZE]);

/* A setting, exactly, as units_parse_duration reads it: "500ms", "2m". */
const char *units_format_duration(nanos duration, char text[UNITS_TEXT_SIZE]);

/* An age or a length of time: "9.5 s", "3 min 20 s", "2 d 4 h". */
const char *units_format_elapsed(nanos elapsed, char text[UNITS_TEXT_SIZE]);

/* "0%", "0.012%", "1.01%". A ratio above zero never reads as 0%. */
const char *units_format_ratio(double ratio, char text[UNITS_TEXT_SIZE]);

/* "512 B", "1.50 MiB". */
const char *units_format_size(uint64_t bytes, char text[UNITS_TEXT_SIZE]);

/* "1,234,567". */
const char *units_format_count(uint64_t count, char text[UNITS_TEXT_SIZE]);

/* A Unix time as "2026-09-21 14:13:20 UTC". */
const char *units_format_date(nanos time, char text[UNITS_TEXT_SIZE]);

#endif
