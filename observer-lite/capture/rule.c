#include "observer-lite/capture/rule.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const char *read_letters(struct decode_rule *rule, const char *text)
{
    static const char letters[] = "SDTQLREV-";
    static const uint16_t marks[] = {MARK_SPIN, MARK_DELAY, MARK_T,   MARK_Q, MARK_L,
                                     MARK_R,    MARK_E,     MARK_VEC, 0};
    if (strlen(text) != DECODE_BIT_COUNT)
        return "needs three letters after '=', one for each bit, as in S-- or SQR";
    uint16_t all = 0;
    for (size_t bit = 0; bit < DECODE_BIT_COUNT; bit++) {
        const char *letter = strchr(letters, toupper((unsigned char)text[bit]));
        if (!letter)
            return "has an unknown letter: use S, D, T, Q, L, R, E, VV or -";
        uint16_t mark = marks[letter - letters];
        if (all & mark)
            return "names a signal twice";
        all |= mark;
        rule->marks[bit] = mark;
        if (mark != MARK_VEC)
            continue;
        if (toupper((unsigned char)text[bit + 1]) != 'V')
            return "gives the VEC one bit, but it takes two, as in SVV";
        rule->marks[bit] = 2 << MARK_VEC_SHIFT;
        rule->marks[++bit] = 1 << MARK_VEC_SHIFT;
    }
    if (!all)
        return "names no signal";
    if (marks_usable(all) != all)
        return all & MARK_R && !(all & MARK_Q) ? "has R, which needs Q"
                                               : "has T or VV, which needs S";
    return NULL;
}

const char *decode_rules_add(struct decode_rules *rules, const char *text)
{
    struct decode_rule rule = {0};
    if (strncasecmp(text, "quic:", strlen("quic:")) == 0)
        rule.protocol = PROTOCOL_QUIC;
    else if (strncasecmp(text, "tcp:", strlen("tcp:")) == 0)
        rule.protocol = PROTOCOL_TCP;
    else
        return "must start with quic: or tcp:, as in quic:443=S--";

    const char *digits = strchr(text, ':') + 1;
    char *end;
    unsigned long port = strtoul(digits, &end, 10);
    if (!isdigit((unsigned char)*digits) || port == 0 || port > UINT16_MAX)
        return "needs the server's port, from 1 to 65535, as in quic:443=S--";
    if (*end != '=')
        return "needs '=' and three letters after the port, as in quic:443=S--";
    rule.port = (uint16_t)port;

    const char *error = read_letters(&rule, end + 1);
    if (error)
        return error;
    for (size_t i = 0; i < rules->count; i++) {
        if (rules->rules[i].protocol == rule.protocol && rules->rules[i].port == rule.port)
            return "repeats the port of an earlier rule";
    }
    if (rules->count == DECODE_RULES_MAX)
        return "is one rule too many";
    rules->rules[rules->count++] = rule;
    return NULL;
}
