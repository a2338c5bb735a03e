/* An unnamed file in $TMPDIR or /var/tmp. */
#ifndef MARKTUN_STORE_TEMPORARY_H
#define MARKTUN_STORE_TEMPORARY_H

#include <stdio.h>

/* For reading and writing; fclose removes it. NULL, with errno set, on failure. */
FILE *temporary_open(void);

#endif
