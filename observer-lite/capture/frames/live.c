#include "observer-lite/capture/frames/live.h"

#include <stdio.h>

#ifdef MARKTUN_HAVE_PCAP

#include <poll.h>
#include <stdlib.h>

#include <pcap/pcap.h>

#include "common/clock.h"
#include "observer-lite/capture/wire.h"

enum {
    LIVE_SNAP_LENGTH = 262144, /* merged packets can be split only if they are whole */
    LIVE_BUFFER_SIZE = 64 * 1024 * 1024,
    LIVE_BATCH_MILLISECONDS = 50,
    FILTER_SIZE = 512 + DECODE_RULES_MAX * 24,
};

/* By when the kernel has handed over a frame that it captured. */
#define LIVE_DELIVERY (4 * MILLISECOND * LIVE_BATCH_MILLISECONDS)

struct live_capture {
    const struct capture_settings *settings;
    pcap_t *pcap;
    int link;
    nanos tick;       /* of the fraction in a timestamp */
    nanos stopped_at; /* the Unix time at which the stop flag was noticed */
    uint32_t drops;   /* libpcap's count, which wraps */
    uint64_t dropped;
};

/* Has the kernel drop what is certainly not wanted. Where that fails, the decoder does it. */
static void set_filter(pcap_t *pcap, const struct decode_rules *rules)
{
    char text[FILTER_SIZE];
    char *at = text;
    for (size_t i = 0; rules && i < rules->count; i++)
        at += snprintf(at, (size_t)(text + sizeof text - at), "port %u or ", rules->rules[i].port);
    snprintf(at, (size_t)(text + sizeof text - at), "%s",
             "not (ip or (ip6 and tcp)) or ip proto 4 or ip proto 41 or ip proto 47"
             " or udp[8] & 0x78 = 8" /* the tunnel, and VXLAN */
             " or udp[10:2] = 0x6558 or udp[10:2] = 0x0800 or udp[10:2] = 0x86dd" /* Geneve */
             " or udp[8:4] & 0xfffeffff = 0x01000001"                             /* TZSP */
             " or udp dst port 4754");                                            /* GRE */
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

static bool open_interface(struct live_capture *live, char *error)
{
    bool any = strcmp(live->settings->interface, "any") == 0;
    pcap_t *pcap = live->pcap = pcap_create(live->settings->interface, error);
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
    set_filter(pcap, live->settings->rules);
    return pcap_setnonblock(pcap, 1, error) == 0;
}

struct live_capture *live_open(const struct capture_settings *settings,
                               char error[CAPTURE_ERROR_SIZE])
{
    struct live_capture *live = calloc(1, sizeof *live);
    if (!live) {
        snprintf(error, CAPTURE_ERROR_SIZE, "out of memory");
        return NULL;
    }
    live->settings = settings;
    if (!open_interface(live, error)) {
        live_close(live);
        return NULL;
    }
    int type = pcap_datalink(live->pcap);
    live->link = type == DLT_RAW ? LINK_RAW : type;
    bool precise = pcap_get_tstamp_precision(live->pcap) == PCAP_TSTAMP_PRECISION_NANO;
    live->tick = precise ? 1 : MICROSECOND;
    return live;
}

void live_close(struct live_capture *live)
{
    if (live && live->pcap)
        pcap_close(live->pcap);
    free(live);
}

int live_link(const struct live_capture *live)
{
    return live->link;
}

/* A capture that is stopped still gives the frames from before that moment. */
static bool is_after_stop(struct live_capture *live, nanos time)
{
    if (!live->settings->stop || !*live->settings->stop)
        return false;
    if (!live->stopped_at)
        live->stopped_at = clock_now().wall;
    return time > live->stopped_at;
}

enum input_status live_next(struct live_capture *live, struct captured_frame *frame)
{
    struct pcap_pkthdr *header;
    const uint8_t *bytes;
    int status = pcap_next_ex(live->pcap, &header, &bytes);
    if (status < 0)
        return INPUT_FAILED;
    *frame = (struct captured_frame){.link = live->link};
    if (status == 0) {
        frame->time = clock_now().wall - LIVE_DELIVERY;
        struct pollfd input = {.fd = pcap_get_selectable_fd(live->pcap), .events = POLLIN};
        poll(&input, 1, LIVE_BATCH_MILLISECONDS);
    } else {
        frame->time = (uint32_t)header->ts.tv_sec * SECOND + header->ts.tv_usec * live->tick;
        frame->content = (struct excerpt){bytes, header->caplen, MAX(header->len, header->caplen)};
    }
    if (is_after_stop(live, frame->time))
        return INPUT_END;
    return status == 0 ? INPUT_WAITING : INPUT_READY;
}

const char *live_error(const struct live_capture *live)
{
    return pcap_geterr(live->pcap);
}

uint64_t live_dropped(struct live_capture *live)
{
    struct pcap_stat counts;
    if (pcap_stats(live->pcap, &counts) == 0) {
        uint32_t drops = counts.ps_drop + counts.ps_ifdrop;
        live->dropped += drops - live->drops;
        live->drops = drops;
    }
    return live->dropped;
}

const char *live_link_name(int link)
{
    return pcap_datalink_val_to_name(link);
}

#else

struct live_capture *live_open(const struct capture_settings *settings,
                               char error[CAPTURE_ERROR_SIZE])
{
    (void)settings;
    snprintf(error, CAPTURE_ERROR_SIZE,
             "this marktun was built without libpcap; pipe in 'tcpdump -U -w -', or install "
             "libpcap-dev and build it again");
    return NULL;
}

const char *live_link_name(int link)
{
    (void)link;
    return NULL;
}

void live_close(struct live_capture *live)
{
    (void)live;
}

/* Nothing can be opened, so the rest is never reached. */

int live_link(const struct live_capture *live)
{
    (void)live;
    return 0;
}

enum input_status live_next(struct live_capture *live, struct captured_frame *frame)
{
    (void)live, (void)frame;
    return INPUT_FAILED;
}

const char *live_error(const struct live_capture *live)
{
    (void)live;
    return "no libpcap";
}

uint64_t live_dropped(struct live_capture *live)
{
    (void)live;
    return 0;
}

#endif
