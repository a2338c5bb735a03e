#include "common/spelling.h"

#include <ctype.h>
#include <string.h>

enum { WORD_LENGTH_MAX = 63, PART_LENGTH_MIN = 3 };

static bool same_letter(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Insertions, deletions, changes, and swaps of neighbours. */
static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    size_t cost[WORD_LENGTH_MAX + 1][WORD_LENGTH_MAX + 1];
    for (size_t i = 0; i <= a_length; i++) {
        for (size_t j = 0; j <= b_length; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            size_t best = cost[i - 1][j - 1] + !same_letter(a[i - 1], b[j - 1]);
            best = MIN(best, MIN(cost[i - 1][j], cost[i][j - 1]) + 1);
            if (i > 1 && j > 1 && same_letter(a[i - 1], b[j - 2]) &&
                same_letter(a[i - 2], b[j - 1]))
                best = MIN(best, cost[i - 2][j - 2] + 1);
            cost[i][j] = best;
        }
    }
    return cost[a_length][b_length];
}

void spelling_offer(struct spelling *spelling, const char *word)
{
    const char *typed = spelling->typed;
    size_t typed_length = strlen(typed);
    size_t word_length = strlen(word);
    if (typed_length > WORD_LENGTH_MAX || word_length > WORD_LENGTH_MAX)
        return;
    size_t distance = edit_distance(typed, typed_length, word, word_length);
    bool is_typo = distance <= (MAX(typed_length, word_length) + 1) / 3;
    bool is_part = MIN(typed_length, word_length) >= PART_LENGTH_MIN &&
                   (strcasestr(word, typed) || strcasestr(typed, word));
    if ((is_typo || is_part) && (!spelling->nearest || distance < spelling->distance)) {
        spelling->nearest = word;
        spelling->distance = distance;
    }
}
