"""Looking into a running proxy, and steering it."""

import json
import signal
from pathlib import Path

from harness import marktun, wait_until


def memory(process, field="VmRSS"):
    """Resident bytes; the most so far with "VmHWM"."""
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith(field))


def processor_ticks(process):
    """User and system time, in hundredths of a second."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return int(fields[11]) + int(fields[12])


def status(site):
    return json.loads(marktun("status", site.config, "--json", status=None).stdout)


def tunnel_status(site):
    return status(site)["tunnels"][0]


def service_status(site, name):
    return next(service for service in status(site)["services"] if service["name"] == name)


def wait_for_service(site, name, **wanted):
    wait_until(lambda: wanted.items() <= service_status(site, name).items(), f"{name}: {wanted}")


def wait_for_failure(site, name, cause):
    def has_failed():
        service = service_status(site, name)
        return service["state"] == "failing" and cause in service["reason"]
    wait_until(has_failed, f"{name} to fail with {cause!r}")


def reload(site, outcome="reloaded", write=True):
    before = site.process.log().count(outcome)
    if write:
        site.write()
    site.process.send_signal(signal.SIGHUP)
    site.process.wait_for_log(outcome, before + 1)


def read_records(path):
    """The whole lines so far."""
    return [json.loads(line) for line in path.read_text().split("\n")[:-1]]


def select(records, **wanted):
    return [record for record in records if wanted.items() <= record.items()]
