/* Key files in memory, for config_parse. */
#ifndef MARKTUN_TESTS_KEY_FILES_H
#define MARKTUN_TESTS_KEY_FILES_H

/* Alice's and Bob's keys of RFC 7748, section 6.1. */
#define KEY_FILES_A_PRIVATE "dwdtCnMYpX08FsFyUbJmRd9ML4frwJkqsXf7pR25LCo="
#define KEY_FILES_A_PUBLIC "hSDwCYkwp1R0i33ctD73Wg2/Og0mOBr066SpjqqbTmo="
#define KEY_FILES_B_PRIVATE "XasIfmJKikt54X+Lg4AO5m87sSkmGLb9HC+LJ/+I4Os="
#define KEY_FILES_B_PUBLIC "3p7bfXt9wbTTW2HC7OQ1Nz+DQ8hbeGdNrfx+FG+IK08="

/* Opens a.key, b.key, empty.key or zero.key, in any folder. Else -1 with ENOENT. */
int key_files_open(const char *path);

#endif
