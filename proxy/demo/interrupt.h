/* Holds off the signals that would end a demo, until it has cleaned up. */
#ifndef MARKTUN_DEMO_INTERRUPT_H
#define MARKTUN_DEMO_INTERRUPT_H

#include "common/basics.h"

/* SIGINT, SIGTERM, SIGHUP and SIGQUIT. */
void interrupt_catch(void);
bool interrupt_is_pending(void);

/* Ends the process by the signal that was caught, if one was. */
void interrupt_resume(void);

#endif
