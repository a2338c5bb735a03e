"""The links, mirrors and pcapng blocks that a packet may come in, each built from its spec."""

import struct

import captures as c

ETHERNET_IN_GRE, ERSPAN, ERSPAN_3 = 0x6558, 0x88BE, 0x22EB
PPP, PPP_HDLC, PPPOE, CISCO_HDLC, PPP_WITH_DIRECTION, NFLOG = 9, 50, 51, 104, 204, 239


def outer_ipv4(protocol, content, fragment=0):
    return struct.pack("!BxHHHBBH8B", 0x45, 20 + len(content), 1, fragment, 64, protocol, 0,
                       198, 51, 100, 1, 198, 51, 100, 9) + content


def outer_ipv6(protocol, content):
    hosts = b"".join(b"\xfd" + bytes(14) + bytes([host]) for host in (1, 9))
    return struct.pack("!IHBB", 6 << 28, len(content), protocol, 64) + hosts + content


def in_udp(port, payload, ip=outer_ipv4):
    return ip(17, struct.pack("!4H", 50000, port, 8 + len(payload), 0) + payload)


def gre(flags, follows, content):
    words = bin(flags & 0xB080).count("1")
    return struct.pack("!HH", flags, follows) + b"\0\0\0\7" * words + content


def in_gre(flags, follows, content):
    return outer_ipv4(47, gre(flags, follows, content))


def vxlan(packet, port=4789, ip=outer_ipv4):
    return in_udp(port, struct.pack("!II", 0x08 << 24, 100 << 8) + c.ethernet(packet), ip)


def geneve(follows, content, options=b""):
    header = struct.pack("!BxHI", len(options) // 4, follows, 7 << 8)
    return in_udp(6081, header + options + content)


def erspan_3(content, frame_type=0, platform=b""):
    last = 0x8000 * (not frame_type) | frame_type << 10 | 6 | bool(platform)
    header = struct.pack("!HHIHH", 2 << 12, 5, 12345, 0, last)
    return in_gre(0x1000, ERSPAN_3, header + platform + content)


def tzsp(content, encapsulation=1, tags=b""):
    return in_udp(37008, struct.pack("!BBH", 1, 0, encapsulation) + tags + b"\1" + content)


def nested(packet, depth):
    for layer in range(depth):
        packet = vxlan(packet) if layer % 2 else in_gre(0, 0x0800, packet)
    return packet


def nflog(packet, order="<", hook=0, time=None):
    def attribute(kind, value):
        return struct.pack(order + "HH", 4 + len(value), kind) + value + bytes(-len(value) % 4)
    stamp = b"" if time is None else attribute(3, struct.pack("!QQ", *divmod(time // 1000, 10**6)))
    return (struct.pack("!BBH", 2, 0, 5) + attribute(1, bytes([8, 0, hook, 0])) + stamp
            + attribute(10, b"tap 1\0") + attribute(4, b"\0\0\0\2") + attribute(9, packet))


# Each takes an IPv4 packet and gives another. With them, the protocol that tshark must find.
MIRRORS = {
    "vxlan": ("vxlan", vxlan),
    "vxlan over ipv6": ("vxlan", lambda p: vxlan(p, ip=outer_ipv6)),
    "vxlan on another port": ("vxlan", lambda p: vxlan(p, 10800)),
    "vxlan gpe": ("udp:ip", lambda p: in_udp(4790, b"\x0c\0\0\1\0\0\5\0" + p)),
    "vxlan, fragmented": ("vxlan", lambda p: outer_ipv4(17, vxlan(p)[20:108], 0x2000)),
    "geneve": ("geneve", lambda p: geneve(ETHERNET_IN_GRE, c.ethernet(p))),
    "geneve with options": ("geneve", lambda p: geneve(0x0800, p, b"\1\x08\1\2" + bytes(8))),
    "gre": ("gre", lambda p: in_gre(0, 0x0800, p)),
    "gre with every field": ("gre", lambda p: in_gre(0xB000, ETHERNET_IN_GRE, c.ethernet(p))),
    "gre in udp": ("gre", lambda p: in_udp(4754, gre(0x2000, 0x0800, p))),
    "pptp": ("ppp", lambda p: in_gre(0x3081, 0x880B, b"\x21" + p)),
    "erspan 1": ("erspan", lambda p: in_gre(0, ERSPAN, c.ethernet(p))),
    "erspan 2": ("erspan", lambda p: in_gre(0x1000, ERSPAN, b"\x10\5\0\5\0\0\0\1"
                                            + c.ethernet(p, b"\x81\0\0\5"))),
    "erspan 3": ("erspan", lambda p: erspan_3(c.ethernet(p))),
    "erspan 3, platform": ("erspan", lambda p: erspan_3(c.ethernet(p), 0, b"\x0c" + bytes(7))),
    "erspan 3, ip": ("erspan", lambda p: erspan_3(p, 2)),
    "tzsp": ("tzsp", lambda p: tzsp(c.ethernet(p))),
    "tzsp with tags": ("tzsp", lambda p: tzsp(c.ethernet(p), tags=b"\0\x28\4\0\0\1\1\0")),
    "ip in ip": ("ip:ip", lambda p: outer_ipv4(4, p)),
    "ip in ipv6": ("ipv6:ip", lambda p: outer_ipv6(4, p)),
    "eight deep": ("gre", lambda p: nested(p, 8)),
}

SNAP = b"\xaa\xaa\3\0\0\0\x08\0"

# Each takes an IPv4 packet and gives a frame of its link type.
LINKS = {
    "llc snap": (c.ETHERNET, "llc", lambda p: bytes(12) + struct.pack("!H", len(p) + 8) + SNAP + p),
    "llc snap in a vlan": (c.ETHERNET, "llc", lambda p: bytes(12) + b"\x81\0\0\5"
                           + struct.pack("!H", len(p) + 8) + SNAP + p),
    "llc snap, jumbo": (c.ETHERNET, "llc", lambda p: bytes(12) + b"\x88\x70" + SNAP + p),
    "llc snap, cooked": (c.COOKED_V1, "llc",
                         lambda p: struct.pack("!HHH8xH", 0, 1, 6, 4) + SNAP + p),
    "nflog": (NFLOG, "nflog", nflog),
    "cisco hdlc": (CISCO_HDLC, "chdlc", lambda p: b"\x0f\0\x08\0" + p),
    "cisco hdlc as serial ppp": (PPP_HDLC, "chdlc", lambda p: b"\x8f\0\x08\0" + p),
    "serial ppp": (PPP_HDLC, "ppp", lambda p: b"\xff\3\0\x21" + p),
    "ppp": (PPP, "ppp", lambda p: b"\0\x21" + p),
    "ppp, compressed": (PPP, "ppp", lambda p: b"\x21" + p),
    "ppp with direction": (PPP_WITH_DIRECTION, "ppp", lambda p: b"\1\xff\3\0\x21" + p),
    "pppoe": (PPPOE, "pppoes", lambda p: struct.pack("!4H", 0x1100, 1, len(p) + 2, 0x21) + p),
    "mpls pseudowire": (c.ETHERNET, "mpls", lambda p: bytes(12) + b"\x88\x47\0\2\1\xff" + bytes(4)
                        + c.ethernet(p)),
}


class Pcapng:
    """Makes the blocks of one section."""

    def __init__(self, order="<"):
        self.order = order
        self.interfaces = []

    def pack(self, layout, *values):
        return struct.pack(self.order + layout, *values)

    def block(self, kind, body, options=()):
        body += bytes(-len(body) % 4)
        for code, value in options:
            body += self.pack("HH", code, len(value)) + value + bytes(-len(value) % 4)
        size = self.pack("I", len(body) + 12)
        return self.pack("I", kind) + size + body + size

    def section(self):
        return self.block(0x0A0D0D0A, self.pack("IHHq", 0x1A2B3C4D, 1, 0, -1), [(4, b"a test")])

    def interface(self, link, resolution=6, snap=262144, offset=0):
        per_second = 2 ** (resolution - 128) if resolution >= 128 else 10 ** resolution
        self.interfaces.append((per_second, snap, offset))
        return self.block(1, self.pack("H2xI", link, snap),
                          [(2, b"eth0"), (9, bytes([resolution])), (14, self.pack("q", offset))])

    def packet(self, interface, time, frame, drops=0):
        per_second, snap, offset = self.interfaces[interface]
        ticks = (time - offset * 10**9) * per_second // 10**9
        fields = self.pack("5I", interface, *divmod(ticks, 2**32), len(frame[:snap]), len(frame))
        return self.block(6, fields + frame[:snap], [(4, self.pack("Q", drops))] * bool(drops))

    def statistics(self, interface, interface_drops, system_drops):
        return self.block(5, self.pack("3I", interface, 0, 0),
                          [(5, self.pack("Q", interface_drops)), (7, self.pack("Q", system_drops))])
