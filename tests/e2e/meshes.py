"""The sites of a mesh, set up as docs/guide/mesh.md says: each in a folder with sites.ini."""

import json
import re

from harness import MARKTUN, free_port, marktun, wait_until
from proxies import status


class MeshSite:
    def __init__(self, mesh, name, address):
        self.mesh, self.name = mesh, name
        self.folder = mesh.processes.folder / name
        self.config = self.folder / f"{name}.ini"
        self.section = marktun("init", "--site", name, *filter(None, [address]), "--dir",
                               self.folder).stdout
        self.public_key = re.search(r"public_key = (\S+)", self.section)[1]
        self.without = set()  # the sites that its copy of the shared file lacks
        self.program, self.namespace, self.process = MARKTUN, None, None

    def write(self):
        sections = [site.section for site in self.mesh.sites.values()
                    if site.name not in self.without]
        (self.folder / "sites.ini").write_text("".join(sections) + self.mesh.shared)

    def set_global(self, key, value):
        self.config.write_text(self.config.read_text().replace(
            "[global]\n", f"[global]\n{key} = {value}\n", 1))

    def start(self):
        self.write()
        self.process = self.mesh.processes.start_proxy(self.config, self.program,
                                                       namespace=self.namespace)

    def reload(self):
        self.write()
        marktun("reload", self.config)

    def tunnels(self):
        return {tunnel["name"]: tunnel for tunnel in status(self)["tunnels"]}

    def view(self):
        """The pairs by (from, to), and the faults."""
        lines = marktun("mesh", self.config, "--json").stdout.splitlines()
        records = [json.loads(line) for line in lines]
        return ({(each["from"], each["to"]): each for each in records if each["type"] == "pair"},
                [each for each in records if each["type"] == "fault"])

    def marked(self):
        """The states of the pairs that are not up."""
        return {key: pair["state"] for key, pair in self.view()[0].items() if pair["state"] != "up"}

    def text(self):
        return marktun("mesh", self.config).stdout


class Mesh:
    def __init__(self, processes, *names):
        self.processes = processes
        self.sites = {}
        self.shared = ""  # further sections of sites.ini
        for name in names:
            self.add(name)

    def add(self, name, address=""):
        """By default on loopback. With None it has no address."""
        site = self.sites[name] = MeshSite(
            self, name, f"127.0.0.1:{free_port()}" if address == "" else address)
        if address == "":
            with site.config.open("a") as config:
                config.write("listen = " + re.search(r"address = (\S+)", site.section)[1] + "\n")
        return site

    def __iter__(self):
        return iter(list(self.sites.values()))

    def start(self):
        # Those that listen go first, so that no handshake has to be repeated.
        for site in sorted(self, key=lambda site: site.name, reverse=True):
            site.start()
        return self

    def wait_until_up(self):
        for site in self:
            wait_until(lambda: not site.marked(), f"every pair to be up at {site.name}")
        return self


def both_ways(*pairs):
    return {pair[::step] for pair in pairs for step in (1, -1)}
