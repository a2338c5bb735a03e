"""Configs and keys for proxies, and a matched pair of them."""

from harness import MARKTUN, free_port, marktun


def make_key(path):
    """Writes a new private key, and returns its public key."""
    private = marktun("genkey").stdout
    path.touch(mode=0o600)
    path.write_text(private)
    return marktun("pubkey", input=private).stdout.strip()


def write_config(path, sections):
    """`sections` is like {"tunnel a": {"listen": "..."}}. Empty sections are left out."""
    path.write_text("".join(
        f"[{title}]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items()) + "\n"
        for title, keys in sections.items() if keys))
    return path


class Site:
    """One proxy. Change `settings` ([global]), `tunnel` or `sections`, then write or start it."""

    def __init__(self, processes, name, tunnel_name):
        self.processes = processes
        self.config = processes.folder / f"{name}.ini"
        self.key_file = processes.folder / f"{name}.key"
        self.public_key = make_key(self.key_file)
        self.settings = {}
        self.tunnel = {"private_key_file": self.key_file.name}
        self.sections = {"global": self.settings, f"tunnel {tunnel_name}": self.tunnel}
        self.program = MARKTUN
        self.namespace = None
        self.process = None

    def write(self):
        return write_config(self.config, self.sections)

    def start(self, **options):
        self.process = self.processes.start_proxy(self.write(), self.program,
                                                  namespace=self.namespace, **options)
        return self.process


class Pair:
    """A client and a server with one tunnel between them, on loopback unless changed."""

    def __init__(self, processes, name="link"):
        self.name = name
        self.port = free_port()
        self.client = Site(processes, f"{name}-client", name)
        self.server = Site(processes, f"{name}-server", name)
        self.client.tunnel["peer_public_key"] = self.server.public_key
        self.server.tunnel["peer_public_key"] = self.client.public_key
        self.set_server_host("127.0.0.1")

    def set_server_host(self, host):
        """An IPv6 host needs its brackets."""
        self.client.tunnel["connect"] = self.server.tunnel["listen"] = f"{host}:{self.port}"

    def configure(self, **keys):
        """Sets tunnel keys at both ends."""
        self.client.tunnel.update(keys)
        self.server.tunnel.update(keys)

    def add_service(self, name, target, protocol="tcp", reverse=False, host="127.0.0.1", **keys):
        """Forwards to `target`, a loopback port or "host:port", and returns the port to use.

        The client listens on `host`, or with `reverse` the server. `keys` go to both ends.
        """
        port = free_port()
        near, far = (self.server, self.client) if reverse else (self.client, self.server)
        target = f"127.0.0.1:{target}" if isinstance(target, int) else target
        keys = {"tunnel": self.name, "protocol": protocol, **keys}
        near.sections[f"service {name}"] = {**keys, "listen": f"{host}:{port}"}
        far.sections[f"service {name}"] = {**keys, "target": target}
        return port

    def start(self):
        """Starts both ends, and waits until the tunnel is up."""
        self.server.start()
        self.client.start()
        self.wait_until_up()
        return self

    def wait_until_up(self):
        for site in self.client, self.server:
            site.process.wait_for_log(f"tunnel {self.name}: up")
