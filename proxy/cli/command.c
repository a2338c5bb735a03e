#include "proxy/cli/command.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "common/log.h"
#include "common/spelling.h"

enum { MESSAGE_SIZE = 1024 };

static const struct given_option *find_given(const struct arguments *arguments, const char *name,
                                             size_t index)
{
    for (size_t i = 0; i < arguments->given_count; i++) {
        if (strcmp(arguments->given[i].option->name, name) == 0 && index-- == 0)
            return &arguments->given[i];
    }
    return NULL;
}

bool arguments_has(const struct arguments *arguments, const char *name)
{
    return find_given(arguments, name, 0) != NULL;
}

const char *arguments_value(const struct arguments *arguments, const char *name)
{
    return arguments_value_at(arguments, name, 0);
}

const char *arguments_value_at(const struct arguments *arguments, const char *name, size_t index)
{
    const struct given_option *given = find_given(arguments, name, index);
    return given ? given->value : NULL;
}

enum exit_status arguments_error(const struct arguments *arguments, const char *format, ...)
{
    char message[MESSAGE_SIZE];
    va_list values;
    va_start(values, format);
    vsnprintf(message, sizeof message, format, values);
    va_end(values);
    log_message(LOG_ERROR, "%s", message);
    fprintf(stderr, "Try 'marktun %s --help'.\n", arguments->command->name);
    return EXIT_USAGE;
}

/* Sets `value` if the word carries one, as in --point=a or -ieth0. */
static const struct command_option *find_option(const struct command *command, const char *word,
                                                const char **value)
{
    bool is_long = word[1] == '-';
    const char *rest = word + 2;
    size_t length = strcspn(rest, "=");
    for (const struct command_option *option = command->options; option && option->name; option++) {
        if (is_long && strlen(option->name) == length && strncmp(option->name, rest, length) == 0) {
            *value = rest[length] ? rest + length + 1 : NULL;
            return option;
        }
        if (!is_long && option->letter == word[1]) {
            *value = *rest ? rest : NULL;
            return option;
        }
    }
    return NULL;
}

static enum exit_status unknown_option(const struct arguments *arguments, const char *word)
{
    char typed[MESSAGE_SIZE];
    snprintf(typed, sizeof typed, "%s", word);
    typed[strcspn(typed, "=")] = '\0';
    struct spelling spelling = {.typed = typed + strspn(typed, "-")};
    for (const struct command_option *at = arguments->command->options; at && at->name; at++)
        spelling_offer(&spelling, at->name);
    spelling_offer(&spelling, "help");
    if (!spelling.nearest)
        return arguments_error(arguments, "unknown option '%s'", typed);
    return arguments_error(arguments, "unknown option '%s'; did you mean '--%s'?", typed,
                           spelling.nearest);
}

/* Takes the option at words[*at], and its value. */
static enum exit_status take_option(struct arguments *arguments, char **words, size_t count,
                                    size_t *at)
{
    const char *value = NULL;
    const struct command_option *option = find_option(arguments->command, words[*at], &value);
    if (!option)
        return unknown_option(arguments, words[*at]);
    if (value && !option->value)
        return arguments_error(arguments, "--%s takes no value", option->name);
    if (!value && option->value && *at + 1 < count && strncmp(words[*at + 1], "--", 2) != 0)
        value = words[++*at];
    if (option->value && (!value || !*value))
        return arguments_error(arguments, "--%s needs a value: %s", option->name, option->value);
    if (!option->repeats && arguments_has(arguments, option->name))
        return arguments_error(arguments, "--%s is given twice", option->name);
    arguments->given[arguments->given_count++] = (struct given_option){option, value};
    return EXIT_DONE;
}

static enum exit_status parse(struct arguments *arguments, char **words, size_t count)
{
    const struct command *command = arguments->command;
    bool options_ended = false;
    for (size_t at = 0; at < count; at++) {
        const char *word = words[at];
        if (options_ended || word[0] != '-' || !word[1])
            arguments->operands[arguments->operand_count++] = word;
        else if (strcmp(word, "--") == 0)
            options_ended = true;
        else if (take_option(arguments, words, count, &at) != EXIT_DONE)
            return EXIT_USAGE;
    }
    if (arguments->operand_count < command->operands_min)
        return arguments_error(arguments, "%s needs %s", command->name, command->operands);
    /* The extra word is not repeated, since it may be a key. */
    if (arguments->operand_count > command->operands_max)
        return arguments_error(arguments, "too many arguments: %s takes %s", command->name,
                               command->operands ? command->operands : "none");
    return EXIT_DONE;
}

static bool asks_for_help(char **words, size_t count)
{
    for (size_t i = 0; i < count && strcmp(words[i], "--") != 0; i++) {
        if (strcmp(words[i], "--help") == 0 || strcmp(words[i], "-h") == 0)
            return true;
    }
    return false;
}

enum exit_status command_execute(const struct command *command, char **words, size_t count)
{
    if (asks_for_help(words, count)) {
        command_print_help(command, stdout);
        return EXIT_DONE;
    }
    struct arguments arguments = {.command = command,
                                  .operands = calloc(count + 1, sizeof *arguments.operands),
                                  .given = calloc(count + 1, sizeof *arguments.given)};
    enum exit_status status = EXIT_FAILED;
    if (arguments.operands && arguments.given)
        status = parse(&arguments, words, count);
    else
        log_message(LOG_ERROR, "out of memory");
    if (status == EXIT_DONE)
        status = command->run(&arguments);
    free(arguments.given);
    free(arguments.operands);
    return status;
}
