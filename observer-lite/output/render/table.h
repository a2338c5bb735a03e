/* A table for a terminal, a page or a spreadsheet. Every heading and cell is outside text, and is
 * escaped for the format. Callers learn of failures from ferror and fclose.
 *
 *     struct table_writer table = {.out = out, .format = TABLE_TEXT, TABLE_COLUMNS(columns)};
 *     table_begin(&table);
 *     table_begin_row(&table, LOOK_PLAIN);
 *     table_add_cell(&table, name);
 *     table_finish(&table);
 */
#ifndef MARKTUN_OUTPUT_RENDER_TABLE_H
#define MARKTUN_OUTPUT_RENDER_TABLE_H

#include <stdio.h>

#include "common/basics.h"

enum { TABLE_COLUMNS_MAX = 128 /* further ones are left out */ };

enum table_format {
    TABLE_TEXT,        /* columns as wide as their cells; nothing is written before the end */
    TABLE_TEXT_STREAM, /* columns of their own `width`; each cell is written at once */
    TABLE_HTML,
    TABLE_CSV, /* RFC 4180; text that a spreadsheet would run as a formula gets a ' before it */
};

enum look { LOOK_PLAIN, LOOK_CLEAN, LOOK_SLIGHT, LOOK_HEAVY, LOOK_SEVERE, LOOK_UNKNOWN };

/* The look's style class in a page; empty for a plain one. */
const char *look_class(enum look look);

enum column_kind {
    COLUMN_NUMBER, /* aligned right; the others left */
    COLUMN_WORDS,
    COLUMN_PROSE, /* may wrap in a page */
    COLUMN_CODE,
};

struct table_column {
    const char *heading;
    enum column_kind kind;
    unsigned width;    /* the least, in a terminal */
    const char *group; /* a heading above this and the neighbours that have the same, or NULL */
};

#define TABLE_COLUMNS(array) .columns = (array), .column_count = COUNT_OF(array)

/* The caller sets the first fields and zeroes the rest. The columns must outlive the table. */
struct table_writer {
    FILE *out;
    enum table_format format;
    const struct table_column *columns;
    size_t column_count;
    unsigned indent; /* in a terminal */
    bool continued;  /* it goes on from an earlier table, and so has no headings */

    bool in_row;
    enum look row_look;
    size_t column;
    size_t blanks; /* owed before the next text, so that no line ends in blanks */
    size_t widths[TABLE_COLUMNS_MAX];
    FILE *held; /* the cells of TABLE_TEXT; NULL if memory is short, and then they stream */
    char *held_bytes;
    size_t held_size;
};

void table_begin(struct table_writer *table);

/* A row may have fewer cells than there are columns. In a page, a row whose first cell is empty
 * is drawn as part of the one above. */
void table_begin_row(struct table_writer *table, enum look look);
void table_add_cell(struct table_writer *table, const char *text);
void table_add_tinted(struct table_writer *table, enum look look, const char *text);

/* A cell that links to `href` in a page. `look` may be plain. */
void table_add_link(struct table_writer *table, enum look look, const char *text, const char *href);

/* Writes what is left, and frees what the table holds. */
void table_finish(struct table_writer *table);

#endif
