/* What every C test includes: cmocka, with the headers that it needs before it. */
#ifndef MARKTUN_TESTS_TESTING_H
#define MARKTUN_TESTS_TESTING_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

/* The path of a file of outside test data, in a static buffer. Skips the test if it is absent. */
const char *testing_data_path(const char *name);

/* Starts libsodium and makes its random bytes a function of the seed. */
void testing_seed_sodium(uint64_t seed);

#endif
