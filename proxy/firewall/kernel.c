#include "proxy/firewall/kernel.h"

#include <errno.h>

#ifdef MARKTUN_HAVE_NFTABLES

#include <stdalign.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <libmnl/libmnl.h>
#include <linux/capability.h>
#include <linux/fib_rules.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/rtnetlink.h>
#include <nftables/libnftables.h>

#include "proxy/firewall/marks.h"
#include "proxy/io/sockets.h"

enum { MESSAGE_SIZE = 1024, LOOPBACK_INDEX = 1 };

const char *kernel_find_obstacle(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct sets[_LINUX_CAPABILITY_U32S_3] = {0};
    if (syscall(SYS_capget, &header, sets) == 0 && sets[0].effective & 1U << CAP_NET_ADMIN)
        return NULL;
    return "CAP_NET_ADMIN, which this process lacks; docs/clusters.md gives the unit's drop-in";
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

struct nftables {
    struct nft_ctx *context;
};

struct nftables *nftables_open(void)
{
    /* The library ends the process if it cannot open such a socket. */
    int probe = open_netfilter();
    if (probe < 0)
        return NULL;
    close(probe);
    struct nftables *nftables = malloc(sizeof *nftables);
    if (!nftables)
        return NULL;
    nftables->context = nft_ctx_new(NFT_CTX_DEFAULT);
    if (nftables->context && nft_ctx_buffer_output(nftables->context) == 0 &&
        nft_ctx_buffer_error(nftables->context) == 0)
        return nftables;
    nftables_close(nftables);
    errno = ENOMEM;
    return NULL;
}

void nftables_close(struct nftables *nftables)
{
    if (nftables && nftables->context)
        nft_ctx_free(nftables->context);
    free(nftables);
}

bool nftables_run(struct nftables *nftables, const char *commands, const char **text)
{
    bool done = nft_run_cmd_from_buffer(nftables->context, commands) == 0;
    /* Taking a buffer is what rewinds it. */
    const char *output = nft_ctx_get_output_buffer(nftables->context);
    const char *errors = nft_ctx_get_error_buffer(nftables->context);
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

/* Returns 0 or an errno. What exists already is no failure. */
static int ask(const struct nlmsghdr *message)
{
    struct mnl_socket *link = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
    if (!link)
        return errno;
    struct request answer;
    ssize_t size = mnl_socket_sendto(link, message, message->nlmsg_len);
    if (size >= 0)
        size = mnl_socket_recvfrom(link, answer.bytes, sizeof answer.bytes);
    bool done = size >= 0 && mnl_cb_run(answer.bytes, (size_t)size, 0, 0, NULL, NULL) >= 0;
    int error = done || errno == EEXIST ? 0 : errno;
    mnl_socket_close(link);
    return error;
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
    return ask(message);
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
    return ask(message);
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

struct nftables *nftables_open(void)
{
    errno = ENOSYS;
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
