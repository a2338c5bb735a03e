#include "observer-lite/capture/source.h"

#include <stdio.h>

#ifdef MARKTUN_HAVE_PCAP

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>

#include <pcap/pcap.h>

#include "common/clock.h"
#include "observer-lite/capture/stream.h"
#include "observer-lite/capture/wire.h"

enum {
    LIVE_SNAP_LENGTH = 262144, /* merged packets can be split only if they are whole */
    LIVE_BUFFER_SIZE = 64 * 1024 * 1024,
    LIVE_BATCH_MILLISECONDS = 50,
    FILTER_SIZE = 128 + DECODE_RULES_MAX * 24,
};

/* By when the kernel has handed over a frame that it captured. */
#define LIVE_DELIVERY (4 * MILLISECOND * LIVE_BATCH_MILLISECONDS)

struct source {
    const struct capture_settings *settings;
    pcap_t *pcap;
    int link;
    nanos tick;       /* of the fraction in a timestamp */
    nanos stopped_at; /* live: the Unix time at which the stop flag was noticed */
    uint32_t drops;   /* libpcap's count, which wraps */
    uint64_t dropped;
    struct capture_stream stream;
};

static void explain_unreadable(const struct capture_stream *stream, const char *cause, char *error)
{
    static const uint8_t gzip[] = {0x1f, 0x8b};
    if (stream->error)
        cause = strerror(stream->error);
    else if (stream->magic_size == 0)
        cause = "it is empty";
    else if (memcmp(stream->magic, gzip, sizeof gzip) == 0)
        cause = "it is compressed; unpack it first, or pipe it in with zcat";
    else if (!capture_recognises(stream->magic))
        cause = "it is not a pcap or pcapng capture";
    snprintf(error, CAPTURE_ERROR_SIZE, "%s", cause);
}

static bool open_file(struct source *source, char *error)
{
    FILE *file = capture_stream_open(&source->stream, source->settings);
    if (!file) {
        snprintf(error, CAPTURE_ERROR_SIZE, "%s", strerror(errno));
        return false;
    }
    char cause[PCAP_ERRBUF_SIZE];
    source->pcap =
        pcap_fopen_offline_with_tstamp_precision(file, PCAP_TSTAMP_PRECISION_NANO, cause);
    if (!source->pcap) {
        explain_unreadable(&source->stream, cause, error);
        fclose(file);
    }
    return source->pcap != NULL;
}

/* Has the kernel drop what is certainly not wanted. Where that fails, the decoder does it. */
static void set_filter(pcap_t *pcap, const struct decode_rules *rules)
{
    char text[FILTER_SIZE];
    char *at = text;
    for (size_t i = 0; rules && i < rules->count; i++)
        at += snprintf(at, (size_t)(text + sizeof text - at), "port %u or ", rules->rules[i].port);
    snprintf(at, (size_t)(text + sizeof text - at),
             "not (ip or (ip6 and tcp)) or udp[8] & 0xf8 = 8");
    struct bpf_program program;
    if (pcap_compile(pcap, &program, text, 1, PCAP_NETMASK_UNKNOWN) == 0) {
        pcap_setfilter(pcap, &program);
        pcap_freecode(&program);
    }
}

static void explain_inactive(pcap_t *pcap, int status, char *error)
{
    const char *cause = *pcap_geterr(pcap) ? pcap_geterr(pcap) : pcap_statustostr(status);
    if (status == PCAP_ERROR_PERM_DENIED)
        cause = "capturing needs root or CAP_NET_RAW; or pipe in 'sudo tcpdump -U -w -'";
    else if (status == PCAP_ERROR_NO_SUCH_DEVICE)
        cause = "there is no such interface; 'ip link' lists them";
    snprintf(error, CAPTURE_ERROR_SIZE, "%s", cause);
}

static bool open_interface(struct source *source, char *error)
{
    bool any = strcmp(source->settings->interface, "any") == 0;
    pcap_t *pcap = source->pcap = pcap_create(source->settings->interface, error);
    if (!pcap)
        return false;
    pcap_set_snaplen(pcap, LIVE_SNAP_LENGTH);
    pcap_set_buffer_size(pcap, LIVE_BUFFER_SIZE);
    pcap_set_timeout(pcap, LIVE_BATCH_MILLISECONDS);
    pcap_set_promisc(pcap, !any); /* for mirror ports */
    pcap_set_tstamp_precision(pcap, PCAP_TSTAMP_PRECISION_NANO);
    int status = pcap_activate(pcap);
    if (status < 0) {
        explain_inactive(pcap, status, error);
        return false;
    }
#ifdef DLT_LINUX_SLL2
    if (any)
        pcap_set_datalink(pcap, DLT_LINUX_SLL2); /* it names the interface */
#endif
    set_filter(pcap, source->settings->rules);
    return pcap_setnonblock(pcap, 1, error) == 0;
}

static bool find_link(struct source *source, char *error)
{
    int type = pcap_datalink(source->pcap);
    source->link = type == DLT_RAW ? LINK_RAW : type;
    if (packet_link_is_known(source->link))
        return true;
    const char *name = pcap_datalink_val_to_name(type);
    snprintf(error, CAPTURE_ERROR_SIZE,
             "its link type %d (%s) is unknown; marktun reads Ethernet, Linux cooked, raw IP and "
             "BSD loopback",
             type, name ? name : "unnamed");
    return false;
}

struct source *source_open(const struct capture_settings *settings, char error[CAPTURE_ERROR_SIZE])
{
    struct source *source = calloc(1, sizeof *source);
    if (!source) {
        snprintf(error, CAPTURE_ERROR_SIZE, "out of memory");
        return NULL;
    }
    source->settings = settings;
    bool opened = settings->interface ? open_interface(source, error) : open_file(source, error);
    if (!opened || !find_link(source, error)) {
        source_close(source);
        return NULL;
    }
    bool precise = pcap_get_tstamp_precision(source->pcap) == PCAP_TSTAMP_PRECISION_NANO;
    source->tick = precise ? 1 : MICROSECOND;
    return source;
}

void source_close(struct source *source)
{
    if (source && source->pcap)
        pcap_close(source->pcap);
    free(source);
}

int source_link(const struct source *source)
{
    return source->link;
}

static nanos read_time(const struct source *source, const struct timeval *stamp)
{
    /* libpcap reads a pcap file's seconds as signed, and so as negative from 2038 on. */
    int64_t seconds = stamp->tv_sec;
    if (seconds < INT32_MIN || seconds > UINT32_MAX || stamp->tv_usec < 0)
        return -1;
    return (uint32_t)seconds * SECOND + stamp->tv_usec * source->tick;
}

static enum source_result classify_ending(const struct source *source, int status)
{
    if (source->settings->interface || source->stream.error)
        return SOURCE_FAILED;
    if (status == PCAP_ERROR_BREAK || source->stream.stop_at)
        return SOURCE_END;
    return source->stream.ended ? SOURCE_TRUNCATED : SOURCE_DAMAGED;
}

/* A live capture that is stopped still gives the frames from before that moment. */
static bool is_after_stop(struct source *source, nanos time)
{
    const struct capture_settings *settings = source->settings;
    if (!settings->interface || !settings->stop || !*settings->stop)
        return false;
    if (!source->stopped_at)
        source->stopped_at = clock_now().wall;
    return time > source->stopped_at;
}

enum source_result source_next(struct source *source, nanos *time, struct excerpt *frame)
{
    struct pcap_pkthdr *header;
    const uint8_t *bytes;
    int status = pcap_next_ex(source->pcap, &header, &bytes);
    if (status < 0)
        return classify_ending(source, status);
    if (status == 0) {
        *time = clock_now().wall - LIVE_DELIVERY;
        struct pollfd input = {.fd = pcap_get_selectable_fd(source->pcap), .events = POLLIN};
        poll(&input, 1, LIVE_BATCH_MILLISECONDS);
    } else {
        *time = read_time(source, &header->ts);
        *frame = (struct excerpt){bytes, header->caplen, MAX(header->len, header->caplen)};
    }
    if (is_after_stop(source, *time))
        return SOURCE_END;
    return status == 0 ? SOURCE_IDLE : SOURCE_FRAME;
}

const char *source_error(const struct source *source)
{
    return source->stream.error ? strerror(source->stream.error) : pcap_geterr(source->pcap);
}

uint64_t source_dropped(struct source *source)
{
    struct pcap_stat counts;
    if (source->settings->interface && pcap_stats(source->pcap, &counts) == 0) {
        uint32_t drops = counts.ps_drop + counts.ps_ifdrop;
        source->dropped += drops - source->drops;
        source->drops = drops;
    }
    return source->dropped;
}

#else

struct source *source_open(const struct capture_settings *settings, char error[CAPTURE_ERROR_SIZE])
{
    (void)settings;
    snprintf(error, CAPTURE_ERROR_SIZE,
             "this marktun was built without libpcap; install libpcap-dev and build it again");
    return NULL;
}

/* No source can be opened, so the rest is never reached. */

void source_close(struct source *source)
{
    (void)source;
}

int source_link(const struct source *source)
{
    (void)source;
    return 0;
}

enum source_result source_next(struct source *source, nanos *time, struct excerpt *frame)
{
    (void)source;
    *time = 0;
    *frame = (struct excerpt){0};
    return SOURCE_FAILED;
}

const char *source_error(const struct source *source)
{
    (void)source;
    return "no libpcap";
}

uint64_t source_dropped(struct source *source)
{
    (void)source;
    return 0;
}

#endif
