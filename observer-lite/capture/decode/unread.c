#include "observer-lite/capture/decode/unread.h"

#include <inttypes.h>
#include <stdio.h>

#include "observer-lite/capture/frames/live.h"

enum { KINDS_LISTED = 3 };

static const struct {
    struct obstacle obstacle;
    const char *name;
} names[] = {
    {{OBSTACLE_ETHERTYPE, 0x0806}, "ARP"},
    {{OBSTACLE_ETHERTYPE, 0x88cc}, "LLDP"},
    {{OBSTACLE_ETHERTYPE, 0x88e5}, "MACsec"},
    {{OBSTACLE_ETHERTYPE, 0x88e7}, "PBB"},
    {{OBSTACLE_ETHERTYPE, 0x8926}, "VN-Tag"},
    {{OBSTACLE_ETHERTYPE, 0x894f}, "NSH"},
    {{OBSTACLE_IP_PROTOCOL, 1}, "ICMP"},
    {{OBSTACLE_IP_PROTOCOL, 47}, "GRE"},
    {{OBSTACLE_IP_PROTOCOL, 50}, "IPsec ESP"},
    {{OBSTACLE_IP_PROTOCOL, 51}, "IPsec AH"},
    {{OBSTACLE_IP_PROTOCOL, 58}, "ICMPv6"},
    {{OBSTACLE_IP_PROTOCOL, 97}, "EtherIP"},
    {{OBSTACLE_IP_PROTOCOL, 115}, "L2TP"},
    {{OBSTACLE_IP_PROTOCOL, 132}, "SCTP"},
    {{OBSTACLE_IP_PROTOCOL, 137}, "MPLS in IP"},
    {{OBSTACLE_UDP_PORT, 1701}, "L2TP"},
    {{OBSTACLE_UDP_PORT, 2152}, "GTP-U"},
    {{OBSTACLE_UDP_PORT, 4500}, "IPsec ESP"},
    {{OBSTACLE_UDP_PORT, 5247}, "CAPWAP"},
    {{OBSTACLE_UDP_PORT, 6343}, "sFlow, which is sampled"},
    {{OBSTACLE_UDP_PORT, 6635}, "MPLS in UDP"},
    {{OBSTACLE_UDP_PORT, 51820}, "WireGuard"},
    {{OBSTACLE_TZSP_CONTENT, 18}, "IEEE 802.11"},
};

static bool is_same(struct obstacle a, struct obstacle b)
{
    return a.kind == b.kind && a.number == b.number;
}

static const char *name_of(struct obstacle obstacle)
{
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (is_same(names[i].obstacle, obstacle))
            return names[i].name;
    }
    return obstacle.kind == OBSTACLE_LINK ? live_link_name(obstacle.number) : NULL;
}

bool unread_is_wrapping_port(uint16_t port)
{
    return name_of((struct obstacle){OBSTACLE_UDP_PORT, port}) != NULL;
}

void unread_count(struct unread_frames *unread, struct obstacle obstacle)
{
    size_t rarest = 0;
    for (size_t i = 0; i < UNREAD_KINDS_MAX; i++) {
        if (is_same(unread->obstacles[i], obstacle)) {
            unread->counts[i]++;
            return;
        }
        rarest = unread->counts[i] < unread->counts[rarest] ? i : rarest;
    }
    unread->obstacles[rarest] = obstacle;
    unread->counts[rarest] = 1;
}

const char *obstacle_format(struct obstacle obstacle, char text[UNREAD_TEXT_SIZE])
{
    static const char *const layers[] = {[OBSTACLE_ETHERTYPE] = "EtherType",
                                         [OBSTACLE_PPP_PROTOCOL] = "PPP protocol",
                                         [OBSTACLE_IP_PROTOCOL] = "IP protocol",
                                         [OBSTACLE_UDP_PORT] = "UDP port",
                                         [OBSTACLE_LINK] = "link type",
                                         [OBSTACLE_ERSPAN_CONTENT] = "ERSPAN frame type",
                                         [OBSTACLE_TZSP_CONTENT] = "TZSP encapsulation"};
    int size;
    if (obstacle.kind == OBSTACLE_DEPTH)
        size =
            snprintf(text, UNREAD_TEXT_SIZE, "mirrors nested more than %d deep", obstacle.number);
    else if (obstacle.kind == OBSTACLE_CUT)
        size = snprintf(text, UNREAD_TEXT_SIZE, "headers that the snap length cut off");
    else
        size = snprintf(text, UNREAD_TEXT_SIZE,
                        obstacle.kind <= OBSTACLE_PPP_PROTOCOL ? "%s 0x%04x" : "%s %d",
                        layers[obstacle.kind], obstacle.number);
    const char *name = name_of(obstacle);
    if (name)
        snprintf(text + size, (size_t)(UNREAD_TEXT_SIZE - size), " (%.40s)", name);
    return text;
}

bool unread_format(const struct unread_frames *unread, enum obstacle_kind least,
                   char text[UNREAD_TEXT_SIZE])
{
    struct unread_frames left = *unread;
    size_t size = 0;
    text[0] = '\0';
    for (int listed = 0; listed < KINDS_LISTED; listed++) {
        size_t most = 0;
        for (size_t i = 0; i < UNREAD_KINDS_MAX; i++) {
            left.counts[i] *= left.obstacles[i].kind >= least;
            most = left.counts[i] > left.counts[most] ? i : most;
        }
        if (!left.counts[most])
            break;
        char name[UNREAD_TEXT_SIZE];
        int added = snprintf(text + size, UNREAD_TEXT_SIZE - size, "%s%" PRIu64 " frame%s of %s",
                             size ? ", " : "", left.counts[most], left.counts[most] > 1 ? "s" : "",
                             obstacle_format(left.obstacles[most], name));
        if (size + (size_t)added >= UNREAD_TEXT_SIZE) {
            text[size] = '\0';
            break;
        }
        size += (size_t)added;
        left.counts[most] = 0;
    }
    return size > 0;
}
