"""A headless Chromium, driven by the DevTools protocol over a pair of pipes."""

import base64
import json
import os
import select
import signal
import subprocess
import time

import pytest

from harness import PATIENCE, require_tools, wait_until

OPTIONS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--no-proxy-server",
           "--disable-background-networking", "--disable-component-update", "--disable-sync",
           "--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
           "--hide-scrollbars", "--remote-debugging-pipe"]

PHONE, DESKTOP = 360, 1280


class Browser:
    """One tab. It reaches only this host, to which every name under .test leads too."""

    def __init__(self, folder):
        require_tools("chromium")
        # Chromium reads descriptor 3 and writes 4.
        self.process = subprocess.Popen(
            ["sh", "-c", 'exec chromium "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", *OPTIONS,
             f"--user-data-dir={folder}/profile", *(["--no-sandbox"] if os.geteuid() == 0 else [])],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0,
            start_new_session=True)
        self.events, self._unread, self._last_id, self._session = [], b"", 0, {}

    def __enter__(self):
        tab = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **tab)
        for domain in "Page", "Network", "Log", "Runtime":
            self.call(f"{domain}.enable")
        return self

    def __exit__(self, *_):
        os.killpg(self.process.pid, signal.SIGKILL)
        self.process.communicate()

    def _receive(self):
        while b"\0" not in self._unread:
            ready = select.select([self.process.stdout], [], [], 2 * PATIENCE)[0]
            chunk = self.process.stdout.read(1 << 20) if ready else b""
            if not chunk:
                pytest.fail("the browser does not answer")
            self._unread += chunk
        message, self._unread = self._unread.split(b"\0", 1)
        return json.loads(message)

    def call(self, method, **params):
        self._last_id += 1
        request = {"id": self._last_id, "method": method, "params": params, **self._session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        while (message := self._receive()).get("id") != self._last_id:
            self.events.append(message)
        assert "result" in message, message
        return message["result"]

    def evaluate(self, expression):
        result = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in result, result
        return result["result"].get("value")

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def open(self, url, width=DESKTOP):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=760,
                  deviceScaleFactor=1, mobile=False)
        loads = len(self.seen("Page.loadEventFired"))
        self.call("Page.navigate", url=url)
        wait_until(lambda: self.call("Page.getFrameTree")
                   and len(self.seen("Page.loadEventFired")) > loads, f"{url} to load")

    def text(self):
        """What a reader can see."""
        return self.evaluate("document.body?.innerText ?? ''")

    def wait_for(self, text):
        wait_until(lambda: text in self.text() or time.sleep(0.2), f"{text!r} in the browser")

    def screenshot(self, path, scale=1):
        size = self.call("Page.getLayoutMetrics")["cssContentSize"]
        shot = self.call("Page.captureScreenshot", captureBeyondViewport=True,
                         clip={**size, "scale": scale})
        path.write_bytes(base64.b64decode(shot["data"]))
