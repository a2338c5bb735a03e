/* gzip and zstd, told by content: all that touches zlib and libzstd. */
#ifndef MARKTUN_CAPTURE_UNPACK_H
#define MARKTUN_CAPTURE_UNPACK_H

#include "common/basics.h"

enum { MAGIC_SIZE = 4 };

enum packing { PACKING_NONE, PACKING_GZIP, PACKING_ZSTD };

enum packing packing_of(const uint8_t magic[MAGIC_SIZE]);

/* Bytes to take, or room to fill. An unpacker moves `at` on. */
struct byte_span {
    uint8_t *at, *end;
};

static inline size_t byte_span_size(struct byte_span span)
{
    return (size_t)(span.end - span.at);
}

struct unpacker;

/* NULL on failure, with a static phrase in `cause`. */
struct unpacker *unpacker_create(enum packing packing, const char **cause);
void unpacker_destroy(struct unpacker *unpacker);

/* Takes some input or gives some output, if it can. NULL, or a static phrase if the data is bad. */
const char *unpacker_run(struct unpacker *unpacker, struct byte_span *in, struct byte_span *out);

/* Whether the input may end here. */
bool unpacker_is_whole(const struct unpacker *unpacker);

/* The bytes that it holds: at most 129 MiB, whatever the data. */
size_t unpacker_memory(const struct unpacker *unpacker);

#endif
