#include "observer-lite/capture/bytes/unpack.h"

#include <stdlib.h>

#ifdef MARKTUN_HAVE_ZLIB
#include <zlib.h>
#endif
#ifdef MARKTUN_HAVE_ZSTD
#include <zstd.h>
#include <zstd_errors.h>
#endif

#include "common/bytes.h"

struct unpacker {
    enum packing packing;
    bool whole;
#ifdef MARKTUN_HAVE_ZLIB
    z_stream gzip;
#endif
#ifdef MARKTUN_HAVE_ZSTD
    ZSTD_DStream *zstd;
#endif
};

enum packing packing_of(const uint8_t magic[MAGIC_SIZE])
{
    uint32_t word = bytes_load32(magic);
    if (word >> 8 == 0x1f8b08)
        return PACKING_GZIP;
    /* pzstd starts with a skippable frame (RFC 8878 §3.1.2). */
    return word == 0x28b52ffd || (word & 0xf0ffffff) == 0x502a4d18 ? PACKING_ZSTD : PACKING_NONE;
}

#ifdef MARKTUN_HAVE_ZLIB

static const char *start_gzip(struct unpacker *unpacker)
{
    enum { GZIP_WRAPPER = 16 };
    return inflateInit2(&unpacker->gzip, MAX_WBITS + GZIP_WRAPPER) == Z_OK ? NULL : "out of memory";
}

static const char *run_gzip(struct unpacker *unpacker, struct byte_span *in, struct byte_span *out)
{
    z_stream *gzip = &unpacker->gzip;
    if (unpacker->whole) {
        /* Another member may follow, or the zeros that pad a tape block. */
        while (in->at < in->end && !*in->at)
            in->at++;
        if (in->at == in->end)
            return NULL;
        inflateReset(gzip);
    }
    gzip->next_in = in->at;
    gzip->avail_in = (uInt)byte_span_size(*in);
    gzip->next_out = out->at;
    gzip->avail_out = (uInt)byte_span_size(*out);
    int result = inflate(gzip, Z_NO_FLUSH);
    in->at = gzip->next_in;
    out->at = gzip->next_out;
    unpacker->whole = result == Z_STREAM_END;
    if (result == Z_OK || result == Z_STREAM_END || result == Z_BUF_ERROR)
        return NULL;
    return result == Z_MEM_ERROR ? "out of memory" : "its gzip data is corrupt";
}

#else

static const char *start_gzip(struct unpacker *unpacker)
{
    (void)unpacker;
    return "it is compressed with gzip, and this marktun was built without zlib; use zcat";
}

#endif

#ifdef MARKTUN_HAVE_ZSTD

static const char *start_zstd(struct unpacker *unpacker)
{
    enum { WINDOW_LOG_MAX = 27 }; /* as the zstd command allows unasked */
    unpacker->zstd = ZSTD_createDStream();
    if (!unpacker->zstd)
        return "out of memory";
    ZSTD_DCtx_setParameter(unpacker->zstd, ZSTD_d_windowLogMax, WINDOW_LOG_MAX);
    return NULL;
}

static const char *run_zstd(struct unpacker *unpacker, struct byte_span *in, struct byte_span *out)
{
    ZSTD_inBuffer from = {in->at, byte_span_size(*in), 0};
    ZSTD_outBuffer to = {out->at, byte_span_size(*out), 0};
    size_t result = ZSTD_decompressStream(unpacker->zstd, &to, &from);
    in->at += from.pos;
    out->at += to.pos;
    if (ZSTD_getErrorCode(result) == ZSTD_error_frameParameter_windowTooLarge)
        return "its zstd window is over 128 MiB; unpack it with zstd -d --long=31";
    if (ZSTD_isError(result))
        return "its zstd data is corrupt";
    if (from.pos || to.pos)
        unpacker->whole = result == 0;
    return NULL;
}

#else

static const char *start_zstd(struct unpacker *unpacker)
{
    (void)unpacker;
    return "it is compressed with zstd, and this marktun was built without libzstd; use zstdcat";
}

#endif

struct unpacker *unpacker_create(enum packing packing, const char **cause)
{
    struct unpacker *unpacker = calloc(1, sizeof *unpacker);
    *cause = "out of memory";
    if (!unpacker)
        return NULL;
    unpacker->packing = packing;
    *cause = packing == PACKING_GZIP ? start_gzip(unpacker) : start_zstd(unpacker);
    if (!*cause)
        return unpacker;
    free(unpacker);
    return NULL;
}

void unpacker_destroy(struct unpacker *unpacker)
{
    if (!unpacker)
        return;
#ifdef MARKTUN_HAVE_ZLIB
    if (unpacker->packing == PACKING_GZIP)
        inflateEnd(&unpacker->gzip);
#endif
#ifdef MARKTUN_HAVE_ZSTD
    ZSTD_freeDStream(unpacker->zstd);
#endif
    free(unpacker);
}

const char *unpacker_run(struct unpacker *unpacker, struct byte_span *in, struct byte_span *out)
{
#ifdef MARKTUN_HAVE_ZLIB
    if (unpacker->packing == PACKING_GZIP)
        return run_gzip(unpacker, in, out);
#endif
#ifdef MARKTUN_HAVE_ZSTD
    if (unpacker->packing == PACKING_ZSTD)
        return run_zstd(unpacker, in, out);
#endif
    (void)unpacker, (void)in, (void)out;
    return "it cannot be unpacked";
}

bool unpacker_is_whole(const struct unpacker *unpacker)
{
    return unpacker->whole;
}

size_t unpacker_memory(const struct unpacker *unpacker)
{
#ifdef MARKTUN_HAVE_ZSTD
    if (unpacker->packing == PACKING_ZSTD)
        return ZSTD_sizeof_DStream(unpacker->zstd);
#endif
    (void)unpacker;
    return 64 * KIB; /* gzip's window and tables */
}
