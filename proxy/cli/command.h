/* What a command declares about itself, and its parsed command line. Help is made from the same. */
#ifndef MARKTUN_CLI_COMMAND_H
#define MARKTUN_CLI_COMMAND_H

#include <stdio.h>

#include "common/basics.h"

enum exit_status {
    EXIT_DONE = 0,
    EXIT_FAILED = 1, /* while running */
    EXIT_USAGE = 2,  /* or a bad config */
};

struct command_option {
    const char *name;  /* "json" for --json */
    const char *value; /* its placeholder, such as "FILE"; NULL if it takes none */
    const char *help;  /* wrapped when printed */
    char letter;       /* 'i' for -i, or 0 */
    bool repeats;      /* else giving it twice is an error */
};

struct arguments;

struct command {
    const char *name;
    const char *summary;                  /* one short line, for the list of commands */
    const char *operands;                 /* for the usage line, such as "CONFIG"; may be NULL */
    size_t operands_min, operands_max;    /* SIZE_MAX for no limit */
    const struct command_option *options; /* ends with {0}; may be NULL; --help is implied */
    const char *details; /* whole lines of at most 80 columns, after the options; may be NULL */
    enum exit_status (*run)(const struct arguments *arguments);
};

struct given_option {
    const struct command_option *option;
    const char *value;
};

/* The strings are argv's. */
struct arguments {
    const struct command *command;
    const char **operands;
    size_t operand_count;
    struct given_option *given; /* in the order given */
    size_t given_count;
};

bool arguments_has(const struct arguments *arguments, const char *name);

/* NULL if the option was not given. */
const char *arguments_value(const struct arguments *arguments, const char *name);

/* The values of an option that repeats, counting from 0; NULL after the last. */
const char *arguments_value_at(const struct arguments *arguments, const char *name, size_t index);

/* Logs the cause, points to the command's help, and returns EXIT_USAGE. */
enum exit_status arguments_error(const struct arguments *arguments, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Parses the words after the command's name and runs it, or prints its help. Options and operands
 * may be mixed, "-" is an operand, and "--" ends the options. */
enum exit_status command_execute(const struct command *command, char **words, size_t count);

void command_print_help(const struct command *command, FILE *out);

#endif
