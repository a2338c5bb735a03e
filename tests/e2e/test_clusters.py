"""The recipes of docs/guide/clusters.md, with the real applications on their real addresses.

Only tunnels pass between the sites, and each of the two routes goes dark in turn.
"""

import os
import random
import re
from pathlib import Path

import pytest

from campus import Campus, address
from harness import SOURCE, require_tools, wait_until
from sites import Site

SITES = {1: "ams", 2: "fra", 3: "lon"}
CORES = (0, 1)

slow = pytest.mark.skipif(not os.environ.get("MARKTUN_SOAK"), reason="runs in ./dev soak")


def recipe(title, sites):
    """Its section, repeated for each of these sites if it is written for the first."""
    page = (SOURCE / "docs/guide/clusters.md").read_text()
    section = re.search(rf"### {title}\n.*?```ini\n(.*?)```", page, re.DOTALL)[1]
    if "site = ams" not in section:
        return section
    return "".join(section.replace("ams", SITES[site]).replace(address(1, 2), address(site, 2))
                   for site in sites)


@pytest.fixture
def mesh(network, unprivileged):
    def start(title, count):
        campus = Campus(network, unprivileged, count, routes=True)
        sites = {number: Site(unprivileged, SITES[number], "unused") for number in campus.gateways}
        (unprivileged.folder / "sites.ini").write_text(recipe(title, sites) + "".join(
            f"[site {SITES[number]}]\naddress = {address(number, 1)}:7000\n"
            f"public_key = {site.public_key}\n" for number, site in sites.items()))
        for number, site in sites.items():
            site.settings["include"] = "sites.ini"
            site.sections = {"global": site.settings,
                             "mesh": {"site": SITES[number], "private_key_file": site.key_file}}
            campus.place(site, number)
            site.start()
        for site in sites.values():
            site.process.wait_for_log(": up", count - 1)
        return campus
    return start


def test_a_redis_cluster_follows_moved(mesh):
    require_tools("redis-server", "redis-cli")
    campus = mesh("Redis Cluster", 3)
    for site, host in campus.hosts.items():
        campus.processes.start(
            "redis-server", "--cluster-enabled", "yes", "--protected-mode", "no", "--save", "",
            "--cluster-config-file", f"nodes{site}.conf", cwd=campus.processes.folder,
            namespace=host).wait_for_log("Ready to accept")

    def redis(site, *arguments, **options):
        return campus.hosts[site].run("redis-cli", *arguments, **options).stdout

    nodes = [f"{address(site, 2)}:6379" for site in SITES]
    redis(1, "--cluster", "create", *nodes, "--cluster-yes")
    for site in SITES:
        wait_until(lambda: "cluster_state:ok" in redis(site, "cluster", "info"), "the cluster")
    assert sorted(re.findall(r"(\S+)@16379", redis(2, "cluster", "nodes"))) == nodes
    assert redis(1, "get", "a").startswith(f"MOVED 15495 {nodes[2]}")
    for core in CORES:
        campus.darken(core)
        for key in "abc":  # one for each node
            assert redis(1, "-c", "set", key, f"{key}{core}") == "OK\n"
            for site in 2, 3:
                assert redis(site, "-c", "get", key) == f"{key}{core}\n"


def make_certificates(campus):
    """Each member's names only its own address."""
    def make(name, *more):
        campus.hosts[1].run(
            "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
            "-nodes", "-subj", f"/CN={name}", "-keyout", f"{name}.tls", "-out", f"{name}.crt",
            *more, cwd=campus.processes.folder)
    make("ca")
    for site, name in SITES.items():
        make(name, "-CA", "ca.crt", "-CAkey", "ca.tls", "-addext", "basicConstraints=CA:FALSE",
             "-addext", f"subjectAltName=IP:{address(site, 2)}")


@slow
def test_etcd_members_accept_each_others_certificates(mesh):
    require_tools("etcd", "etcdctl", "openssl")
    campus = mesh("etcd with mutual TLS", 3)
    folder = campus.processes.folder
    make_certificates(campus)

    def url(site, port):
        return f"https://{address(site, 2)}:{port}"

    members = [campus.processes.start(
        "etcd", "--name", name, "--data-dir", f"{name}.etcd",
        "--initial-cluster", ",".join(f"{SITES[each]}={url(each, 2380)}" for each in SITES),
        "--listen-peer-urls", url(site, 2380), "--initial-advertise-peer-urls", url(site, 2380),
        "--listen-client-urls", url(site, 2379), "--advertise-client-urls", url(site, 2379),
        *(word for kind in ("", "peer-") for word in (
            f"--{kind}client-cert-auth", f"--{kind}trusted-ca-file=ca.crt",
            f"--{kind}cert-file={name}.crt", f"--{kind}key-file={name}.tls")),
        cwd=folder, namespace=campus.hosts[site]) for site, name in SITES.items()]
    for member in members:
        member.wait_for_log("ready to serve client requests")

    def etcd(site, *arguments):
        """From site 1. A busy host may hold an election, during which a request fails."""
        result = campus.hosts[1].run(
            "etcdctl", "--endpoints", url(site, 2379), "--cacert", "ca.crt", "--cert", "ams.crt",
            "--key", "ams.tls", *arguments, cwd=folder, status=None,
            env={**os.environ, "ETCDCTL_API": "3"})
        return result.stdout.split()

    for core in CORES:
        campus.darken(core)
        wait_until(lambda: etcd(2, "put", "dark", core) == ["OK"], "a write")
        for site in 1, 3:
            assert wait_until(lambda: etcd(site, "get", "dark"), "a read") == ["dark", str(core)]
    for member in members:
        assert "does not match" not in member.log()
        member.kill()  # the last two would wait to hand over the leadership


@slow
def test_passive_ftp(mesh, tmp_path):
    require_tools("vsftpd", "curl")
    campus = mesh("Passive FTP", 2)
    root, empty = (campus.processes.folder / name for name in ("ftp", "empty"))
    for folder in root, empty:
        folder.mkdir(0o755)
    data = random.Random(1).randbytes(1 << 20)
    (root / "file").write_bytes(data)
    config = tmp_path / "vsftpd.conf"
    config.write_text(f"listen=YES\nanonymous_enable=YES\nanon_root={root}\nftp_username=daemon\n"
                      f"secure_chroot_dir={empty}\n")
    campus.processes.folder.chmod(0o755)
    campus.processes.start("vsftpd", config, namespace=campus.hosts[2])
    wait_until(lambda: ":21 " in campus.hosts[2].run("ss", "-ltn").stdout, "vsftpd")
    for core, mode in zip(CORES, ("--epsv", "--disable-epsv")):
        campus.darken(core)
        assert campus.hosts[1].run("curl", "-sS", "--noproxy", "*", mode, "--no-ftp-skip-pasv-ip",
                                   f"ftp://{address(2, 2)}/file", text=False).stdout == data


@slow
def test_a_sip_call_with_its_rtp(mesh):
    require_tools("sipp")
    recordings = Path("/usr/share/sip-tester")
    if not recordings.exists():
        pytest.skip(f"needs {recordings}")
    campus = mesh("SIP with RTP", 2)
    folder = campus.processes.folder
    (folder / "pcap").symlink_to(recordings)
    for site, host in campus.hosts.items():
        host.nft(f"""table inet test {{
            counter rtp {{}}
            chain c {{
                type filter hook input priority 0
                ip saddr {address(3 - site, 2)} udp sport 6000 udp dport 6000 counter name rtp
            }}
        }}""")

    def sipp(site, *arguments):
        return campus.processes.start("sipp", "-nostdin", "-m", 1, "-i", address(site, 2),
                                      *arguments, cwd=folder, namespace=campus.hosts[site])

    def heard(site):
        return campus.hosts[site].nft_counters()["rtp"]

    callee = sipp(2, "-sn", "uas", "-rtp_echo")
    wait_until(lambda: ":5060 " in campus.hosts[2].run("ss", "-lun").stdout, "the callee")
    caller = sipp(1, "-sn", "uac_pcap", address(2, 2))
    for core in None, *CORES:
        campus.darken(core)
        before = heard(1)
        wait_until(lambda: heard(1) >= before + 10, "RTP to be echoed")
    assert (caller.wait(), callee.wait()) == (0, 0)
    print(f"of 246 RTP packets, {heard(2)} arrived and {heard(1)} came back")
