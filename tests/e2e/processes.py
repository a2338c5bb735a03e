"""Background processes that a test starts, and that never outlive it."""

import contextlib
import os
import signal
import subprocess
from pathlib import Path

import pytest

from harness import MARKTUN, PATIENCE, check_sanitizers, wait_until

CRASHES = {-signal.SIGSEGV, -signal.SIGABRT, -signal.SIGBUS, -signal.SIGILL, -signal.SIGFPE}
LOG_TAIL = 4000


class Process:
    """Its stderr, and its stdout unless `options` redirect that, go to a log file."""

    def __init__(self, command, log_path, **options):
        self.log_path = log_path
        with open(log_path, "wb") as log:
            options = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log, **options}
            self.popen = subprocess.Popen([str(word) for word in command],
                                          start_new_session=True, **options)
        self.pid = self.popen.pid

    def log(self):
        return self.log_path.read_text(errors="replace")

    def running(self):
        return self.popen.poll() is None

    def wait_for_log(self, text, count=1, timeout=PATIENCE):
        """Waits until the log holds `text` `count` times. Fails at once if the process ends."""
        def logged():
            running = self.running()
            found = self.log().count(text) >= count
            if not found and not running:
                pytest.fail(f"{self.log_path.stem} exited {self.popen.returncode} "
                            f"without logging {text!r}")
            return found
        wait_until(logged, f"{text!r} in {self.log_path.name}", timeout)

    def send_signal(self, number):
        self.popen.send_signal(number)

    def wait(self, timeout=PATIENCE):
        return self.popen.wait(timeout)

    def stop(self, number=signal.SIGTERM):
        """Signals the process and its children, and returns its exit status."""
        if self.running():
            with contextlib.suppress(ProcessLookupError):
                # Sent later, it could cancel the stop that LeakSanitizer waits for at exit.
                os.killpg(self.pid, signal.SIGCONT)
                os.killpg(self.pid, number)
        try:
            return self.wait()
        except subprocess.TimeoutExpired:
            os.killpg(self.pid, signal.SIGKILL)
            self.wait()
            pytest.fail(f"{self.log_path.stem} ignored signal {number}")

    def kill(self):
        return self.stop(signal.SIGKILL)

    def finish(self):
        status = self.stop()
        check_sanitizers(self.log())
        assert status not in CRASHES, f"{self.log_path.stem} crashed with signal {-status}"


class Processes:
    """On leaving, stops all that it started, and fails on a crash or a sanitizer's report."""

    def __init__(self, folder):
        self.folder = folder
        self.started = []

    def start(self, *command, name=None, namespace=None, **options):
        """`options` go to subprocess.Popen."""
        log_path = self.folder / f"{name or Path(command[0]).name}-{len(self.started)}.log"
        prefix = namespace.prefix if namespace else []
        self.started.append(Process([*prefix, *command], log_path, **options))
        return self.started[-1]

    def start_proxy(self, config, program=MARKTUN, **options):
        """Starts `marktun run`, and waits until its sockets are bound."""
        proxy = self.start(program, "run", config, name=Path(config).stem, **options)
        proxy.wait_for_log("ready")
        return proxy

    def logs(self):
        return "\n".join(f"--- {process.log_path.name}\n{process.log()[-LOG_TAIL:]}"
                         for process in self.started)

    def __enter__(self):
        return self

    def __exit__(self, *failure):
        with contextlib.ExitStack() as stack:
            for process in self.started:
                stack.callback(process.finish)
