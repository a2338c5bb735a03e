#include "observer-lite/capture/frames/source.h"

#include "observer-lite/capture/frames/pcap_magic.h"

enum { HEADER_START_SIZE = 12 };

bool source_recognises(const struct byte_stream *stream)
{
    return byte_span_size(stream->unread) >= MAGIC_SIZE &&
           (pcap_is_magic(stream->unread.at) || pcapng_recognises(stream->unread.at));
}

static const char *describe_content(const struct byte_stream *stream)
{
    static const char *const formats[][2] = {
        {"\xfd"
         "7zX",
         "it is compressed with xz; pipe it in with xzcat"},
        {"BZh", "it is compressed with bzip2; pipe it in with bzcat"},
        {"\x04\x22\x4d\x18", "it is compressed with lz4; pipe it in with lz4cat"},
        {"PK\x03\x04", "it is a zip archive; unpack it first"},
        {"\x1f\x8b", "it is compressed twice; unpack it once"},
        {"\x28\xb5\x2f\xfd", "it is compressed twice; unpack it once"},
        {"snoo", "it is a snoop capture; convert it with editcap -F pcapng"},
        {"GMBU", "it is a Network Monitor capture; convert it with editcap -F pcapng"},
    };
    for (size_t i = 0; byte_span_size(stream->unread) >= MAGIC_SIZE && i < COUNT_OF(formats); i++) {
        if (memcmp(stream->unread.at, formats[i][0], strlen(formats[i][0])) == 0)
            return formats[i][1];
    }
    return "it is not a pcap or pcapng capture";
}

const char *source_open_stream(struct source *source, struct byte_stream *stream)
{
    *source = (struct source){.stream = stream};
    if (!byte_span_size(stream->unread))
        return stream->state == INPUT_TRUNCATED ? "it ends before any content" : NULL;
    if (!source_recognises(stream))
        return describe_content(stream);
    if (pcapng_recognises(stream->unread.at)) {
        source->kind = SOURCE_PCAPNG;
        return NULL;
    }
    source->kind = SOURCE_CLASSIC;
    if (classic_start(&source->classic, stream) == INPUT_READY)
        return NULL;
    return stream->cause ? stream->cause : "it ends inside its header";
}

enum input_status source_read_appended(struct source *source)
{
    struct byte_stream *stream = source->stream;
    /* A reader that was told to stop ends too, perhaps within a header. */
    if (byte_span_size(stream->unread) < HEADER_START_SIZE || !source_recognises(stream) ||
        (source->kind == SOURCE_PCAPNG && pcapng_recognises(stream->unread.at)))
        return INPUT_END;
    source->kind = pcapng_recognises(stream->unread.at) ? SOURCE_PCAPNG : SOURCE_CLASSIC;
    return source->kind == SOURCE_PCAPNG ? INPUT_READY : classic_start(&source->classic, stream);
}

bool source_open_live(struct source *source, const struct capture_settings *settings,
                      char error[CAPTURE_ERROR_SIZE])
{
    *source = (struct source){.kind = SOURCE_LIVE, .live = live_open(settings, error)};
    return source->live != NULL;
}

void source_close(struct source *source)
{
    live_close(source->live);
    pcapng_clear(&source->pcapng);
    byte_stream_close(source->stream);
    *source = (struct source){0};
}

int source_link(const struct source *source)
{
    if (source->kind == SOURCE_LIVE)
        return live_link(source->live);
    return source->kind == SOURCE_CLASSIC ? source->classic.link : -1;
}

const char *source_error(const struct source *source)
{
    return source->live ? live_error(source->live) : source->stream->cause;
}

uint64_t source_dropped(const struct source *source)
{
    return source->live ? live_dropped(source->live) : source->pcapng.dropped;
}
