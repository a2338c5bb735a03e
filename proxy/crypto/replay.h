/* Which recent packet numbers have been accepted (the sliding bitmap of RFC 6479). */
#ifndef MARKTUN_CRYPTO_REPLAY_H
#define MARKTUN_CRYPTO_REPLAY_H

#include "common/basics.h"

enum { REPLAY_WORDS = 128, REPLAY_WINDOW = (REPLAY_WORDS - 1) * 64 };

/* A nonce has this much room for a number. Only a peer that leaps ahead can use it up. */
#define PACKET_NUMBER_END (UINT64_C(1) << 56)

/* Zeroed, it has seen nothing. */
struct replay {
    uint64_t next; /* one past the highest number accepted */
    uint64_t seen[REPLAY_WORDS];
};

/* False for a number already accepted, too old to tell, or too high. */
static inline bool replay_is_new(const struct replay *replay, uint64_t number)
{
    if (number >= replay->next)
        return number < PACKET_NUMBER_END;
    return replay->next - number <= REPLAY_WINDOW &&
           !(replay->seen[number / 64 % REPLAY_WORDS] >> (number % 64) & 1);
}

/* Only for a new number, and only once its packet has proved authentic. */
static inline void replay_accept(struct replay *replay, uint64_t number)
{
    if (number >= replay->next) {
        uint64_t word = (replay->next + 63) / 64;
        for (unsigned i = 0; word <= number / 64 && i < REPLAY_WORDS; word++, i++)
            replay->seen[word % REPLAY_WORDS] = 0;
        replay->next = number + 1;
    }
    replay->seen[number / 64 % REPLAY_WORDS] |= UINT64_C(1) << (number % 64);
}

#endif
