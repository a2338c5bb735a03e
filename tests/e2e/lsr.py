"""Stands in for the ICMP of a label-switching router, since a kernel may have no MPLS.

    lsr.py DEVICE ADDRESS BROKEN

Answers each UDP packet that comes in on DEVICE with a TTL of 1, from ADDRESS and with the label
stack of RFC 4950. Such an error travels to the end of its label-switched path first, so none is
sent while the file BROKEN exists.
"""

import os
import socket
import struct
import sys

ETH_P_IP = 0x0800


def with_checksum(message):
    total = sum(struct.unpack(f"!{len(message) // 2}H", message))
    while total >> 16:
        total = (total & 0xffff) + (total >> 16)
    return message[:2] + struct.pack("!H", ~total & 0xffff) + message[4:]


def main(device, address, broken):
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(ETH_P_IP))
    tap.bind((device, ETH_P_IP))
    out = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
    out.bind((address, 0))
    extension = with_checksum(struct.pack("!BBHHBBI", 0x20, 0, 0, 8, 1, 1, 16001 << 12 | 0x101))
    print("ready", flush=True)
    while True:
        packet, (_, _, kind, *_) = tap.recvfrom(2048)
        expires = kind == socket.PACKET_HOST and packet[8:10] == b"\x01\x11"
        if expires and not os.path.exists(broken):
            error = struct.pack("!BBHBBH", 11, 0, 0, 0, 32, 0) + packet[:128].ljust(128, b"\0")
            out.sendto(with_checksum(error + extension), (socket.inet_ntoa(packet[12:16]), 0))


if __name__ == "__main__":
    main(*sys.argv[1:])
