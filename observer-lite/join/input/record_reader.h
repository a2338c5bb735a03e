/* Reads a file of records into a point of a join. It takes them as they lie on people's disks: in
 * any order, indented by jq, with CRLF or a BOM, and with lines that a crash cut short. Types,
 * fields and figures that it does not know are skipped. */
#ifndef MARKTUN_INPUT_RECORD_READER_H
#define MARKTUN_INPUT_RECORD_READER_H

#include <stdio.h>

#include "observer-lite/join/join.h"

enum { RECORD_READER_SIZE_MAX = 64 * 1024 /* bytes of one record */ };

struct record_reading {
    char point[JOIN_NAME_SIZE]; /* that the records name; empty if none, or several */
    char error[JOIN_TEXT_SIZE]; /* starts with FILE:LINE: */
};

/* `name` is for messages. False at the first bad record, or if reading fails. */
bool record_reader_read(FILE *file, const char *name, struct join_point *point,
                        struct record_reading *reading);

#endif
