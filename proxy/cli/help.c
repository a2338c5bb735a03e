/* Lays out a command's --help. */
#include <string.h>

#include "proxy/cli/command.h"

enum { PAGE_WIDTH = 80, HELP_COLUMN = 28, GAP = 2 };

static void print_wrapped(const char *text, int column, FILE *out)
{
    bool line_is_empty = true;
    if (column + GAP > HELP_COLUMN) {
        fputc('\n', out);
        column = 0;
    }
    while (*text) {
        int length = (int)strcspn(text, " ");
        if (!line_is_empty && column + 1 + length > PAGE_WIDTH) {
            fputc('\n', out);
            column = 0;
        }
        column +=
            fprintf(out, "%*s%.*s", MAX(HELP_COLUMN - column, !line_is_empty), "", length, text);
        line_is_empty = false;
        text += length;
        text += strspn(text, " ");
    }
    fputc('\n', out);
}

static void print_option(const struct command_option *option, FILE *out)
{
    int column = option->letter ? fprintf(out, "  -%c, ", option->letter) : fprintf(out, "      ");
    column += fprintf(out, "--%s", option->name);
    if (option->value)
        column += fprintf(out, " %s", option->value);
    print_wrapped(option->help, column, out);
}

void command_print_help(const struct command *command, FILE *out)
{
    static const struct command_option help = {
        .name = "help", .letter = 'h', .help = "Print this help."};

    fprintf(out, "Usage: marktun %s%s", command->name, command->options ? " [OPTION]..." : "");
    if (command->operands)
        fprintf(out, " %s", command->operands);
    fprintf(out, "\n%s.\n\nOptions:\n", command->summary);
    for (const struct command_option *option = command->options; option && option->name; option++)
        print_option(option, out);
    print_option(&help, out);
    if (command->details)
        fprintf(out, "\n%s", command->details);
}
