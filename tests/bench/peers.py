"""The tunnels under test.

Each function takes a lab and ports that are served in the server's namespace, and returns the
address at which applications in the client's namespace reach those same ports.
"""

import base64
import json
import os
import secrets
import signal
import socket
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from lab import run

LOOPBACK = "127.0.0.1"
CARRIER = 7000  # the first port used between the namespaces
INNER = {"client": "198.51.100.1", "server": "198.51.100.2"}  # on the TUN device of a VPN


def key_pair():
    """As `genkey` and `pubkey` print them, which would take seconds for hundreds of tunnels."""
    private = secrets.token_bytes(32)
    public = X25519PrivateKey.from_private_bytes(private).public_key()
    return [base64.b64encode(key).decode()
            for key in (private, public.public_bytes(Encoding.Raw, PublicFormat.Raw))]


class Marktun:
    """Two proxies. The ports are dealt out over the tunnels, which share one listening address."""

    def __init__(self, lab, ports, tunnels=1, settings=(), wrapper=(), records=False):
        self.lab = lab
        keys = [{host: key_pair() for host in lab.hosts} for _ in range(tunnels)]
        self.ends = []
        for host in (lab.server, lab.client):
            lines = ["[global]", f"control = {host.role}.socket"]
            lines += [f"records = {host.role}.jsonl"] if records else []
            for index, pairs in enumerate(keys):
                lines += self.tunnel_section(host, index, pairs) + list(settings)
            for index, port in enumerate(ports):
                lines += self.service_sections(host, index % tunnels, port)
            config = lab.write(f"{host.role}.ini", *lines)
            end = host.start(*wrapper, lab.program, "run", config)
            self.ends.append(end.wait_for_text("ready"))
        for end, host in zip(self.ends, (lab.server, lab.client)):
            end.wait_for_text(": up", tunnels)
            if lab.options.perf:
                self.profile(end, lab.options.perf / f"{lab.label}-{host.role}.data")

    def tunnel_section(self, host, index, pairs):
        lab = self.lab
        verb, peer = ("listen", lab.client) if host is lab.server else ("connect", lab.server)
        return [f"[tunnel t{index}]", f"{verb} = {lab.server.address}:{CARRIER}",
                f"private_key_file = {lab.write(f'{host.role}{index}.key', pairs[host][0])}",
                f"peer_public_key = {pairs[peer][1]}", *lab.options.set]

    def service_sections(self, host, tunnel, port):
        verb = "target" if host is self.lab.server else "listen"
        return [line for protocol in ("tcp", "udp") for line in (
            f"[service {protocol}{port}]", f"tunnel = t{tunnel}", f"protocol = {protocol}",
            f"{verb} = {LOOPBACK}:{port}", "max_connections = 4096")]

    def profile(self, end, output):
        output.unlink(missing_ok=True)
        perf = self.lab.start("perf", "record", "-g", "-o", output, "-p", end.pid)
        self.lab.cleanup.callback(perf.stop, signal.SIGINT)
        perf.wait_until(lambda: output.exists() and output.stat().st_size, "start recording")

    def stop_and_read_records(self):
        """The records of the server's end."""
        for end in self.ends:
            end.stop()
        lines = (self.lab.folder / "server.jsonl").read_text().splitlines()
        return [json.loads(line) for line in lines]


def marktun(lab, ports):
    """With its defaults, so all marks are on."""
    Marktun(lab, ports)
    return LOOPBACK


class Intercepting(Marktun):
    """The same, but applications dial the server's real address."""

    def service_sections(self, host, tunnel, port):
        verb = "allow" if host is self.lab.server else "intercept"
        return [f"[service tcp{port}]", f"tunnel = t{tunnel}", f"ports = {port}",
                f"{verb} = {self.lab.server.address}", "max_connections = 4096"]


def intercept(lab, ports):
    """With `intercept` and `allow`. Only the intercepting host tracks connections."""
    Intercepting(lab, ports)
    return lab.server.address


def direct(lab, ports):
    """No tunnel at all: a ceiling, and no rival."""
    return lab.server.address


def socat(lab, ports):
    """Two plain relays with 256 KiB buffers: a ceiling, and no rival."""
    for carrier, port in enumerate(ports, CARRIER):
        for host, source, target in ((lab.server, carrier, f"{LOOPBACK}:{port}"),
                                     (lab.client, port, f"{lab.server.address}:{carrier}")):
            host.serve(source, "socat", "-b", 262144,
                       f"TCP4-LISTEN:{source},fork,nodelay,backlog=1024", f"TCP4:{target},nodelay")
    return LOOPBACK


def start_sshd(lab):
    """Returns the command that logs in to it, without the host."""
    host_key, user_key = lab.folder / "host_key", lab.folder / "user_key"
    for key in (host_key, user_key):
        run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key)
    Path("/run/sshd").mkdir(0o755, exist_ok=True)  # sshd insists on its chroot folder
    config = lab.write("sshd_config", f"ListenAddress {lab.server.address}:{CARRIER}",
                       f"HostKey {host_key}", f"AuthorizedKeysFile {user_key}.pub",
                       "PasswordAuthentication no", "StrictModes no", "PidFile none")
    lab.server.serve(CARRIER, "/usr/sbin/sshd", "-D", "-e", "-f", config)
    known = lab.write("known_hosts", "* " + Path(f"{host_key}.pub").read_text())
    return ["ssh", "-F", "none", "-c", "aes256-gcm@openssh.com", "-i", str(user_key),
            "-oIdentityAgent=none", "-oIdentitiesOnly=yes", "-oBatchMode=yes",
            f"-oUserKnownHostsFile={known}", "-p", str(CARRIER)]


def ssh(lab, ports):
    """`ssh -L` with AES-256-GCM."""
    forwards = [f"-L{LOOPBACK}:{port}:{LOOPBACK}:{port}" for port in ports]
    lab.client.serve(ports[-1], *start_sshd(lab), "-N", *forwards,
                     f"{lab.user}@{lab.server.address}")
    return LOOPBACK


def sshuttle(lab, ports):
    """Its latency control would cut a stream to a few megabytes a second."""
    process = lab.client.start(
        "sshuttle", "--method", "nft", "--disable-ipv6", "--no-latency-control",
        "--ssh-cmd", " ".join(start_sshd(lab)), "--remote", f"{lab.user}@{lab.server.address}",
        *(f"{lab.server.address}/32:{port}" for port in ports))
    process.wait_until(lambda: lab.client.run("nft", "list", "ruleset").count("redirect to")
                       >= len(ports), "set its rules")
    return lab.server.address


def tls_identity(lab):
    key, certificate = lab.folder / "tls.key", lab.folder / "tls.crt"
    run("openssl", "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=bench",
        "-keyout", key, "-out", certificate)
    return key, certificate


def stunnel(lab, ports):
    """TLS 1.3 with AES-256-GCM, and TCP_NODELAY."""
    key, certificate = tls_identity(lab)
    common = ["foreground = yes", "syslog = no", "pid =", "ciphersuites = TLS_AES_256_GCM_SHA384",
              "socket = l:TCP_NODELAY=1", "socket = r:TCP_NODELAY=1"]
    server = common + [f"cert = {certificate}", f"key = {key}"]
    client = common + ["client = yes"]
    for carrier, port in enumerate(ports, CARRIER):
        between, outside = f"{lab.server.address}:{carrier}", f"{LOOPBACK}:{port}"
        server += [f"[s{port}]", f"accept = {between}", f"connect = {outside}"]
        client += [f"[s{port}]", f"accept = {outside}", f"connect = {between}"]
    lab.server.serve(carrier, "stunnel", lab.write("server.conf", *server))
    lab.client.serve(port, "stunnel", lab.write("client.conf", *client))
    return LOOPBACK


def haproxy(lab, ports):
    """TCP mode at both ends, with TLS 1.3, AES-256-GCM and X25519 between them."""
    key, certificate = tls_identity(lab)
    identity = lab.write("tls.pem", certificate.read_text(), key.read_text())
    common = ["global", "maxconn 1000", "tune.bufsize 262144",
              "ssl-default-bind-curves X25519", "defaults", "mode tcp",
              "timeout connect 10s", "timeout client 5m", "timeout server 5m"]
    tls = "ssl ciphersuites TLS_AES_256_GCM_SHA384"
    server, client = list(common), list(common)
    for carrier, port in enumerate(ports, CARRIER):
        between, outside = f"{lab.server.address}:{carrier}", f"{LOOPBACK}:{port}"
        server += [f"listen s{port}", f"bind {between} {tls} crt {identity}", f"server s {outside}"]
        client += [f"listen s{port}", f"bind {outside}", f"server s {between} {tls} verify none"]
    lab.server.serve(carrier, "haproxy", "-db", "-f", lab.write("server.cfg", *server))
    lab.client.serve(port, "haproxy", "-db", "-f", lab.write("client.cfg", *client))
    return LOOPBACK


def ss_tunnel(lab, ports):
    """shadowsocks-libev with AES-256-GCM."""
    common = ["-c", lab.write("empty.json", "{}"), "-s", lab.server.address, "-p", CARRIER, "-u",
              "-k", secrets.token_hex(), "-m", "aes-256-gcm", "--no-delay"]
    lab.server.serve(CARRIER, "ss-server", *common)
    for port in ports:
        lab.client.serve(port, "ss-tunnel", *common, "-b", LOOPBACK, "-l", port,
                         "-L", f"{LOOPBACK}:{port}")
    return LOOPBACK


def wireguard_go(lab, ports):
    """With its defaults. Debian 12's predates its offloads, and is a weak baseline."""
    keys = {host: run("wg", "genkey") for host in lab.hosts}
    for host, peer in (lab.hosts, lab.hosts[::-1]):
        device = f"wg{host.role[0]}{os.getpid()}"  # its control socket is not per namespace
        process = host.start("wireguard-go", "--foreground", device)
        process.wait_until(Path(f"/var/run/wireguard/{device}.sock").exists, "start")
        host.run("wg", "set", device, "listen-port", CARRIER,
                 "private-key", lab.write(f"{device}.key", keys[host].strip()),
                 "peer", run("wg", "pubkey", stdin=keys[peer]).strip(),
                 "allowed-ips", INNER[peer.role], "endpoint", f"{peer.address}:{CARRIER}")
        host.ip(f"address add {INNER[host.role]}/24 dev {device}")
        host.ip(f"link set {device} up")
    return INNER["server"]


def nebula(lab, ports):
    """With its defaults, but for the MTU."""
    authority = lab.folder / "ca"
    run("nebula-cert", "ca", "-name", "bench", "-out-crt", f"{authority}.crt",
        "-out-key", f"{authority}.key")
    anything = [{"port": "any", "proto": "any", "host": "any"}]
    for host, peer in (lab.hosts[::-1], lab.hosts):
        own = lab.folder / host.role
        run("nebula-cert", "sign", "-name", host.role, "-ip", f"{INNER[host.role]}/24",
            "-ca-crt", f"{authority}.crt", "-ca-key", f"{authority}.key",
            "-out-crt", f"{own}.crt", "-out-key", f"{own}.key")
        config = {"pki": {"ca": f"{authority}.crt", "cert": f"{own}.crt", "key": f"{own}.key"},
                  "static_host_map": {INNER[peer.role]: [f"{peer.address}:{CARRIER}"]},
                  "listen": {"host": "0.0.0.0", "port": CARRIER}, "tun": {"mtu": 1440},
                  "firewall": {"inbound": anything, "outbound": anything}}
        process = host.start("nebula", "-config", lab.write(f"{host.role}.yml", json.dumps(config)))
        process.wait_for_text("interface is active")
        process.wait_until(lambda: INNER[host.role] in host.ip("route"), "add its route")
    # It shakes hands at the first packet, which must not fall into a measurement.
    with lab.client.entered(), socket.socket(type=socket.SOCK_DGRAM) as first:
        first.sendto(b"", (INNER["server"], CARRIER + 1))
    process.wait_for_text("Handshake message received")
    return INNER["server"]


def kcptun(lab, ports):
    """AES, no compression, and windows of 2,048 packets."""
    # Its default windows of 128 and 512 packets would not fill the WAN path.
    common = ["--key", secrets.token_hex(), "--crypt", "aes", "--nocomp",
              "--sndwnd", 2048, "--rcvwnd", 2048]
    for carrier, port in enumerate(ports, CARRIER):
        between, outside = f"{lab.server.address}:{carrier}", f"{LOOPBACK}:{port}"
        lab.server.serve(carrier, "kcptun-server", "-l", between, "-t", outside, *common,
                         protocol="udp")
        lab.client.serve(port, "kcptun-client", "-l", outside, "-r", between, *common)
    return LOOPBACK


PEERS = {"marktun": marktun, "ssh": ssh, "haproxy": haproxy, "stunnel": stunnel,
         "ss-tunnel": ss_tunnel, "nebula": nebula, "wireguard-go": wireguard_go, "kcptun": kcptun,
         "socat": socat, "direct": direct}
TRANSPARENT = {"intercept": intercept, "sshuttle": sshuttle}
ALL_PEERS = {**PEERS, **TRANSPARENT}
ENCRYPTED = ("ssh", "haproxy", "stunnel", "ss-tunnel", "nebula", "wireguard-go", "kcptun")
CARRY_UDP = ("marktun", "ss-tunnel", "nebula", "wireguard-go", "direct")
NEED_ROOT = ("nebula", "wireguard-go")
