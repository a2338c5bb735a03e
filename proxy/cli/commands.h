/* Every command. Each is defined in the file of its name, and listed in main.c. */
#ifndef MARKTUN_CLI_COMMANDS_H
#define MARKTUN_CLI_COMMANDS_H

#include "proxy/cli/command.h"

extern const struct command command_check;
extern const struct command command_demo;
extern const struct command command_genkey;
extern const struct command command_history;
extern const struct command command_init;
extern const struct command command_observe;
extern const struct command command_pubkey;
extern const struct command command_reload;
extern const struct command command_report;
extern const struct command command_run;
extern const struct command command_status;
extern const struct command command_mesh;
extern const struct command command_paths;

#endif
