#include "observer-lite/output/render/table.h"

#include <stdlib.h>
#include <string.h>

#include "common/terminal.h"
#include "common/utf8.h"
#include "observer-lite/output/render/page.h"

/* A held row or cell is its tag, its look, its text and a zero. */
enum { HELD_ROW = 'r', HELD_CELL = 'c', HELD_PREFIX = 2 };

enum { COLUMN_GAP = 2, STREAM_GAP = 1 /* its widths already leave room */ };

const char *look_class(enum look look)
{
    static const char *const classes[] = {"", "clean", "slight", "heavy", "severe", "unknown"};
    return classes[look];
}

/* The columns from `first` on that stand under one group's heading; 1 without a group. */
static size_t group_span(const struct table_writer *table, size_t first)
{
    const char *group = table->columns[first].group;
    size_t end = first + 1;
    while (group && end < table->column_count && table->columns[end].group &&
           strcmp(table->columns[end].group, group) == 0)
        end++;
    return end - first;
}

static bool has_groups(const struct table_writer *table)
{
    for (size_t i = 0; i < table->column_count; i++) {
        if (table->columns[i].group)
            return true;
    }
    return false;
}

static const char *colour_of(FILE *out, enum look look)
{
    if (look == LOOK_PLAIN)
        return "";
    const struct terminal_colours *colours = terminal_colours(out);
    const char *const tints[] = {"",           colours->good, colours->warning,
                                 colours->bad, colours->bad,  colours->warning};
    return tints[look];
}

static size_t gap_of(const struct table_writer *table)
{
    return table->format == TABLE_TEXT ? COLUMN_GAP : STREAM_GAP;
}

static void write_padded(struct table_writer *table, const char *colour, const char *text,
                         size_t width, bool right)
{
    size_t spare = width - MIN(width, terminal_width(text));
    table->blanks += right ? spare : 0;
    if (*text) {
        fprintf(table->out, "%*s%s", (int)table->blanks, "", colour);
        terminal_write(table->out, text);
        fputs(*colour ? terminal_colours(table->out)->reset : "", table->out);
        table->blanks = 0;
    }
    table->blanks += (right ? 0 : spare) + gap_of(table);
}

static size_t group_width(const struct table_writer *table, size_t first)
{
    size_t width = 0;
    for (size_t i = first; i < first + group_span(table, first); i++)
        width += table->widths[i] + gap_of(table);
    return width - gap_of(table);
}

static void write_text_headings(struct table_writer *table)
{
    const char *dim = terminal_colours(table->out)->dim;
    if (has_groups(table)) {
        table->blanks = table->indent;
        for (size_t i = 0; i < table->column_count; i += group_span(table, i)) {
            const struct table_column *column = &table->columns[i];
            write_padded(table, dim, column->group ? column->group : "", group_width(table, i),
                         column->kind == COLUMN_NUMBER);
        }
        fputc('\n', table->out);
    }
    table->blanks = table->indent;
    for (size_t i = 0; i < table->column_count; i++)
        write_padded(table, dim, table->columns[i].heading, table->widths[i],
                     table->columns[i].kind == COLUMN_NUMBER);
    fputc('\n', table->out);
}

static const char *kind_class(enum column_kind kind)
{
    static const char *const classes[] = {"number", "words", "prose", "words code"};
    return classes[kind];
}

static void write_html_headings(const struct table_writer *table)
{
    fputs("<thead>", table->out);
    if (has_groups(table)) {
        fputs("<tr>", table->out);
        for (size_t i = 0; i < table->column_count; i += group_span(table, i)) {
            const char *group = table->columns[i].group;
            fprintf(table->out, "<th class=\"group\" colspan=\"%zu\">", group_span(table, i));
            page_write_sentence(table->out, group ? group : "");
            fputs("</th>", table->out);
        }
        fputs("</tr>", table->out);
    }
    fputs("<tr>", table->out);
    for (size_t i = 0; i < table->column_count; i++)
        page_write_element(table->out, "th", kind_class(table->columns[i].kind),
                           table->columns[i].heading);
    fputs("</tr></thead>\n", table->out);
}

static void write_html_cell(const struct table_writer *table, enum look look, const char *text,
                            const char *href)
{
    FILE *out = table->out;
    if (table->column == 0)
        fprintf(out, "<tr class=\"%s%s%s\">", *text ? "" : "more ",
                table->row_look ? "tinted " : "", look_class(table->row_look));
    fprintf(out, "<td class=\"%s%s%s\">", kind_class(table->columns[table->column].kind),
            look ? " tinted " : "", look_class(look));
    if (href) {
        fputs("<a href=\"", out);
        page_write_text(out, href, SIZE_MAX);
        fputs("\">", out);
    }
    page_write_sentence(out, text);
    fputs(href ? "</a></td>" : "</td>", out);
}

static bool is_number(const char *text)
{
    text += *text == '-';
    return *text && !text[strspn(text, "0123456789.")];
}

static void write_csv_cell(const struct table_writer *table, const char *text)
{
    FILE *out = table->out;
    fputs(table->column ? "," : "", out);
    if (!*text || is_number(text)) {
        fputs(text, out);
        return;
    }
    /* Semicolons and tabs separate cells in some locales, so they are quoted too. */
    bool quoted = strpbrk(text, "\",; \t\r\n") != NULL;
    char first = text[strspn(text, " ")];
    fputs(quoted ? "\"" : "", out);
    fputs(first && strchr("=+-@\t\r\n", first) ? "'" : "", out);
    while (*text) {
        size_t length = utf8_length(text);
        if (!utf8_printable_length(text))
            fputs(UTF8_REPLACEMENT, out);
        else if (*text == '"')
            fputs("\"\"", out);
        else
            fwrite(text, 1, length, out);
        text += MAX(length, 1);
    }
    fputs(quoted ? "\"" : "", out);
}

static void end_row(struct table_writer *table)
{
    if (!table->in_row)
        return;
    while (table->format == TABLE_CSV && table->column < table->column_count)
        table_add_cell(table, "");
    if (table->format == TABLE_HTML)
        fputs(table->column ? "</tr>\n" : "", table->out);
    else
        fputs(table->format == TABLE_CSV ? "\r\n" : "\n", table->out);
    table->in_row = false;
}

static void write_headings(struct table_writer *table)
{
    if (table->continued)
        return;
    if (table->format == TABLE_HTML) {
        write_html_headings(table);
    } else if (table->format == TABLE_CSV) {
        table_begin_row(table, LOOK_PLAIN);
        for (size_t i = 0; i < table->column_count; i++)
            table_add_cell(table, table->columns[i].heading);
    } else {
        write_text_headings(table);
    }
}

void table_begin(struct table_writer *table)
{
    table->column_count = MIN(table->column_count, (size_t)TABLE_COLUMNS_MAX);
    for (size_t i = 0; i < table->column_count; i++)
        table->widths[i] = MAX(table->columns[i].width, terminal_width(table->columns[i].heading));
    if (table->format == TABLE_TEXT)
        table->held = open_memstream(&table->held_bytes, &table->held_size);
    if (table->held)
        return;
    fputs(table->format == TABLE_HTML ? "<div class=\"scroll\"><table>" : "", table->out);
    write_headings(table);
    fputs(table->format == TABLE_HTML ? "<tbody>\n" : "", table->out);
}

static void hold(const struct table_writer *table, char tag, enum look look, const char *text)
{
    fprintf(table->held, "%c%c%s%c", tag, '0' + look, text, '\0');
}

void table_begin_row(struct table_writer *table, enum look look)
{
    if (table->held) {
        hold(table, HELD_ROW, look, "");
    } else {
        end_row(table);
        table->in_row = true;
    }
    table->row_look = look;
    table->column = 0;
    table->blanks = table->indent;
}

void table_add_link(struct table_writer *table, enum look look, const char *text, const char *href)
{
    if (table->column >= table->column_count)
        return;
    size_t *width = &table->widths[table->column];
    if (table->held) {
        hold(table, HELD_CELL, look, text);
        *width = MAX(*width, terminal_width(text));
    } else if (table->format == TABLE_HTML) {
        write_html_cell(table, look, text, href);
    } else if (table->format == TABLE_CSV) {
        write_csv_cell(table, text);
    } else {
        write_padded(table, colour_of(table->out, look ? look : table->row_look), text, *width,
                     table->columns[table->column].kind == COLUMN_NUMBER);
    }
    table->column++;
}

void table_add_tinted(struct table_writer *table, enum look look, const char *text)
{
    table_add_link(table, look, text, NULL);
}

void table_add_cell(struct table_writer *table, const char *text)
{
    table_add_link(table, LOOK_PLAIN, text, NULL);
}

static void write_held(struct table_writer *table)
{
    fclose(table->held);
    table->held = NULL;
    for (size_t i = 0; i < table->column_count; i += group_span(table, i)) {
        size_t wanted = table->columns[i].group ? terminal_width(table->columns[i].group) : 0;
        table->widths[i] += wanted - MIN(wanted, group_width(table, i));
    }
    write_headings(table);
    for (size_t at = 0; table->held_bytes && at + HELD_PREFIX < table->held_size;) {
        const char *item = table->held_bytes + at;
        enum look look = (enum look)(item[1] - '0');
        if (item[0] == HELD_ROW)
            table_begin_row(table, look);
        else
            table_add_tinted(table, look, item + HELD_PREFIX);
        at += strlen(item) + 1;
    }
    free(table->held_bytes);
    table->held_bytes = NULL;
}

void table_finish(struct table_writer *table)
{
    if (table->held)
        write_held(table);
    end_row(table);
    fputs(table->format == TABLE_HTML ? "</tbody></table></div>\n" : "", table->out);
}
