/* Where QUIC or TCP packets carry marks, as `--decode` gives it. */
#ifndef MARKTUN_CAPTURE_RULE_H
#define MARKTUN_CAPTURE_RULE_H

#include "observer-lite/measure/observer.h"

enum { DECODE_BIT_COUNT = 3, DECODE_RULES_MAX = 64 };

struct decode_rule {
    enum protocol protocol;
    uint16_t port;                    /* the server's */
    uint16_t marks[DECODE_BIT_COUNT]; /* the mark in each bit, highest first; 0 for none */
};

/* Zeroed, it holds no rule. */
struct decode_rules {
    struct decode_rule rules[DECODE_RULES_MAX];
    size_t count;
};

/* Adds a rule such as quic:443=SQR. Returns NULL, or a phrase that can follow the quoted text. */
const char *decode_rules_add(struct decode_rules *rules, const char *text);

#endif
