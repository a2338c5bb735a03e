#include "proxy/firewall/kernel.h"

#include <errno.h>

#ifdef MARKTUN_HAVE_NFTABLES

#include <dlfcn.h>
#include <netinet/in.h> /* before the kernel's headers, which then leave out what it defines */
#include <stdalign.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <libmnl/libmnl.h>
#include <linux/capability.h>
#include <linux/fib_rules.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/rtnetlink.h>
#include <nftables/libnftables.h>

#include "common/bytes.h"
#include "proxy/firewall/marks.h"
#include "proxy/io/sockets.h"

enum { MESSAGE_SIZE = 8192, LOOPBACK_INDEX = 1 };

const char *kernel_find_obstacle(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};
    if (syscall(SYS_capget, &header, sets) == 0 && sets[0].effective & 1U << CAP_NET_ADMIN)
        return NULL;
    return "CAP_NET_ADMIN, which this process lacks; docs/guide/clusters.md says how to grant it";
}

static int open_netfilter(void)
{
    return socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_NETFILTER);
}

int kernel_watch_nftables(void)
{
    struct sockaddr_nl groups = {.nl_family = AF_NETLINK,
                                 .nl_groups = 1U << (NFNLGRP_NFTABLES - 1)};
    int descriptor = open_netfilter();
    if (descriptor >= 0 && bind(descriptor, (struct sockaddr *)&groups, sizeof groups) != 0)
        return socket_abandon(descriptor);
    return descriptor;
}

/* clang-format off */
#define NFT_CALLS(CALL) \
    CALL(nft_ctx_new) \
    CALL(nft_ctx_free) \
    CALL(nft_ctx_buffer_output) \
    CALL(nft_ctx_buffer_error) \
    CALL(nft_ctx_get_output_buffer) \
    CALL(nft_ctx_get_error_buffer) \
    CALL(nft_run_cmd_from_buffer)
/* clang-format on */

struct nftables {
    struct nft_ctx *context;
#define CALL(name) __typeof__(name) *(name);
    NFT_CALLS(CALL)
#undef CALL
};

/* The library stays loaded. Returns NULL, or the cause. */
static const char *load_calls(struct nftables *nftables)
{
    void *library = dlopen("libnftables.so.1", RTLD_NOW);
    bool found = library != NULL;
#define CALL(name) found = found && (*(void **)&nftables->name = dlsym(library, #name));
    NFT_CALLS(CALL)
#undef CALL
    return found ? NULL : "libnftables.so.1 cannot be loaded; install libnftables";
}

static const char *start_session(struct nftables *nftables)
{
    /* The library ends the process if it cannot open such a socket. */
    int probe = open_netfilter();
    if (probe < 0)
        return strerror(errno);
    close(probe);
    nftables->context = nftables->nft_ctx_new(NFT_CTX_DEFAULT);
    bool started = nftables->context && nftables->nft_ctx_buffer_output(nftables->context) == 0 &&
                   nftables->nft_ctx_buffer_error(nftables->context) == 0;
    return started ? NULL : strerror(ENOMEM);
}

struct nftables *nftables_open(const char **cause)
{
    struct nftables *nftables = calloc(1, sizeof *nftables);
    *cause = nftables ? load_calls(nftables) : strerror(ENOMEM);
    if (nftables && !*cause)
        *cause = start_session(nftables);
    if (!*cause)
        return nftables;
    nftables_close(nftables);
    return NULL;
}

void nftables_close(struct nftables *nftables)
{
    if (nftables && nftables->context)
        nftables->nft_ctx_free(nftables->context);
    free(nftables);
}

bool nftables_run(struct nftables *nftables, const char *commands, const char **text)
{
    bool done = nftables->nft_run_cmd_from_buffer(nftables->context, commands) == 0;
    /* Taking a buffer is what rewinds it. */
    const char *output = nftables->nft_ctx_get_output_buffer(nftables->context);
    const char *errors = nftables->nft_ctx_get_error_buffer(nftables->context);
    *text = done ? output : errors;
    if (!*text)
        *text = "";
    return done;
}

struct request {
    alignas(struct nlmsghdr) char bytes[MESSAGE_SIZE];
};

static struct nlmsghdr *begin(struct request *request, uint16_t type)
{
    bool adds = type == RTM_NEWROUTE || type == RTM_NEWRULE;
    *request = (struct request){0};
    struct nlmsghdr *message = mnl_nlmsg_put_header(request->bytes);
    message->nlmsg_type = type;
    message->nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | (adds ? NLM_F_CREATE | NLM_F_EXCL : 0);
    return message;
}

/* Gives each message of the answer to `take`, which may be NULL. Returns 0 or an errno. What exists
 * already is no failure. */
static int ask(int bus, const struct nlmsghdr *message, mnl_cb_t take, void *context)
{
    struct mnl_socket *link = mnl_socket_open2(bus, SOCK_CLOEXEC);
    if (!link)
        return errno;
    int status =
        mnl_socket_sendto(link, message, message->nlmsg_len) < 0 ? MNL_CB_ERROR : MNL_CB_OK;
    while (status == MNL_CB_OK) {
        struct request answer;
        ssize_t size = mnl_socket_recvfrom(link, answer.bytes, sizeof answer.bytes);
        status =
            size < 0 ? MNL_CB_ERROR : mnl_cb_run(answer.bytes, (size_t)size, 0, 0, take, context);
    }
    int error = status == MNL_CB_STOP || errno == EEXIST ? 0 : errno;
    mnl_socket_close(link);
    return error;
}

/* NULL unless the bytes hold an attribute of that number, and it is of that type. */
static const struct nlattr *find_attribute(const void *bytes, size_t size, uint16_t number,
                                           enum mnl_attr_data_type type)
{
    const char *end = (const char *)bytes + size;
    for (const struct nlattr *at = bytes; mnl_attr_ok(at, (int)(end - (const char *)at));
         at = mnl_attr_next(at)) {
        if (mnl_attr_get_type(at) == number)
            return mnl_attr_validate(at, type) == 0 ? at : NULL;
    }
    return NULL;
}

static const struct nlattr *find_in_message(const struct nlmsghdr *message, uint16_t number,
                                            enum mnl_attr_data_type type)
{
    size_t size = mnl_nlmsg_get_payload_len(message);
    size_t header = sizeof(struct nfgenmsg);
    return size < header ? NULL
                         : find_attribute(mnl_nlmsg_get_payload_offset(message, header),
                                          size - header, number, type);
}

static struct nlmsghdr *begin_listing(struct request *request, uint16_t type)
{
    struct nlmsghdr *message = begin(request, NFNL_SUBSYS_NFTABLES << 8 | type);
    message->nlmsg_flags = NLM_F_REQUEST | NLM_F_DUMP;
    struct nfgenmsg *header = mnl_nlmsg_put_extra_header(message, sizeof *header);
    header->nfgen_family = NFPROTO_INET;
    return message;
}

struct visitor {
    void (*table)(void *context, const char *name);
    void (*counter)(void *context, const char *name, uint64_t packets);
    void *context;
};

static int take_table(const struct nlmsghdr *message, void *context)
{
    const struct visitor *visitor = context;
    const struct nlattr *name = find_in_message(message, NFTA_TABLE_NAME, MNL_TYPE_NUL_STRING);
    if (name)
        visitor->table(visitor->context, mnl_attr_get_str(name));
    return MNL_CB_OK;
}

int kernel_list_tables(void (*visit)(void *context, const char *name), void *context)
{
    struct request request;
    return ask(NETLINK_NETFILTER, begin_listing(&request, NFT_MSG_GETTABLE), take_table,
               &(struct visitor){.table = visit, .context = context});
}

static int take_counter(const struct nlmsghdr *message, void *context)
{
    const struct visitor *visitor = context;
    const struct nlattr *name = find_in_message(message, NFTA_OBJ_NAME, MNL_TYPE_NUL_STRING);
    const struct nlattr *data = find_in_message(message, NFTA_OBJ_DATA, MNL_TYPE_NESTED);
    const struct nlattr *packets =
        data ? find_attribute(mnl_attr_get_payload(data), mnl_attr_get_payload_len(data),
                              NFTA_COUNTER_PACKETS, MNL_TYPE_U64)
             : NULL;
    if (name && packets)
        visitor->counter(visitor->context, mnl_attr_get_str(name),
                         bytes_load64(mnl_attr_get_payload(packets)));
    return MNL_CB_OK;
}

int kernel_list_counters(const char *table,
                         void (*visit)(void *context, const char *name, uint64_t packets),
                         void *context)
{
    struct request request;
    struct nlmsghdr *message = begin_listing(&request, NFT_MSG_GETOBJ);
    mnl_attr_put_strz(message, NFTA_OBJ_TABLE, table);
    return ask(NETLINK_NETFILTER, message, take_counter,
               &(struct visitor){.counter = visit, .context = context});
}

/* ip route add local default dev lo table ROUTING_TABLE */
static int change_route(uint16_t type, sa_family_t family)
{
    struct request request;
    struct nlmsghdr *message = begin(&request, type);
    struct rtmsg *route = mnl_nlmsg_put_extra_header(message, sizeof *route);
    *route = (struct rtmsg){.rtm_family = (uint8_t)family,
                            .rtm_protocol = RTPROT_STATIC,
                            .rtm_scope = RT_SCOPE_HOST,
                            .rtm_type = RTN_LOCAL};
    mnl_attr_put_u32(message, RTA_TABLE, ROUTING_TABLE);
    mnl_attr_put_u32(message, RTA_OIF, LOOPBACK_INDEX);
    return ask(NETLINK_ROUTE, message, NULL, NULL);
}

/* ip rule add fwmark FWMARK_DIVERTED lookup ROUTING_TABLE */
static int change_rule(uint16_t type, sa_family_t family)
{
    struct request request;
    struct nlmsghdr *message = begin(&request, type);
    struct fib_rule_hdr *rule = mnl_nlmsg_put_extra_header(message, sizeof *rule);
    *rule = (struct fib_rule_hdr){.family = (uint8_t)family, .action = FR_ACT_TO_TBL};
    mnl_attr_put_u32(message, FRA_PRIORITY, ROUTING_RULE_PRIORITY);
    mnl_attr_put_u32(message, FRA_FWMARK, FWMARK_DIVERTED);
    mnl_attr_put_u32(message, FRA_FWMASK, UINT32_MAX);
    mnl_attr_put_u32(message, FRA_TABLE, ROUTING_TABLE);
    return ask(NETLINK_ROUTE, message, NULL, NULL);
}

int routing_add(sa_family_t family)
{
    int error = change_route(RTM_NEWROUTE, family);
    return error ? error : change_rule(RTM_NEWRULE, family);
}

void routing_remove(sa_family_t family)
{
    change_rule(RTM_DELRULE, family);
    change_route(RTM_DELROUTE, family);
}

#else

const char *kernel_find_obstacle(void)
{
    return "libnftables and libmnl, which this program was built without";
}

int kernel_watch_nftables(void)
{
    errno = ENOSYS;
    return -1;
}

int kernel_list_tables(void (*visit)(void *context, const char *name), void *context)
{
    (void)visit;
    (void)context;
    return ENOSYS;
}

int kernel_list_counters(const char *table,
                         void (*visit)(void *context, const char *name, uint64_t packets),
                         void *context)
{
    (void)table;
    (void)visit;
    (void)context;
    return ENOSYS;
}

struct nftables *nftables_open(const char **cause)
{
    *cause = kernel_find_obstacle();
    return NULL;
}

void nftables_close(struct nftables *nftables)
{
    (void)nftables;
}

bool nftables_run(struct nftables *nftables, const char *commands, const char **text)
{
    (void)nftables;
    (void)commands;
    *text = kernel_find_obstacle();
    return false;
}

int routing_add(sa_family_t family)
{
    (void)family;
    return ENOSYS;
}

void routing_remove(sa_family_t family)
{
    (void)family;
}

#endif
