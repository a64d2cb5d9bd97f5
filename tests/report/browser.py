"""Headless Chromium, driven over its DevTools pipe, so that no port is opened."""

import json
import os
import select
import signal
import subprocess
from contextlib import suppress

_PATIENCE = 90
_FLAGS = (
    "--headless",
    "--no-sandbox",  # The sandbox cannot start as root, or in most containers.
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--hide-scrollbars",
    "--disable-back-forward-cache",
    "--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup",
    "--js-flags=--no-opt --no-maglev",  # No page lives long enough to repay optimising it.
    "--window-size=1280,600",
    "--remote-debugging-pipe",
)


class Browser:
    def __init__(self, program, profile):
        # It reads descriptor 3 and writes descriptor 4.
        piped = ("sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh")
        self._process = subprocess.Popen(
            [*piped, program, *_FLAGS, f"--user-data-dir={profile}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._unread, self._calls, self._tab, self._events = b"", 0, {}, []

    def attach(self):
        target = self.call("Target.createTarget", url="about:blank")
        self._tab = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def close(self):
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.communicate(timeout=_PATIENCE)

    def call(self, method, **params):
        self._calls += 1
        message = {"id": self._calls, "method": method, "params": params, **self._tab}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        self._process.stdin.flush()
        while (reply := self._receive()).get("id") != self._calls:
            pass
        assert "error" not in reply, reply
        return reply["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], _PATIENCE)[0], "Chromium is silent"
            data = os.read(self._process.stdout.fileno(), 2**20)
            assert data, "Chromium exited"
            self._unread += data
        text, self._unread = self._unread.split(b"\0", 1)
        message = json.loads(text)
        self._events.append(message)
        return message

    def _seen(self, *methods):
        return [event["params"] for event in self._events if event.get("method") in methods]

    def open(self, path):
        self._events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self._seen("Page.loadEventFired"):
            self._receive()
        self._until_drawn()

    def swap_in(self, path):
        """As `open`, but it keeps the last page's plotly.js, which takes a second to load."""
        if not self.value("'Plotly' in window"):
            self.open(path)
        self._events.clear()
        page = path.read_text("utf-8")
        content = page[page.index("<main>") + len("<main>") : page.index("</main>")]
        script = page[page.rindex("<script>") + len("<script>") : page.rindex("</script>")]
        self.value(f"document.querySelector('main').innerHTML = {json.dumps(content)}; 0")
        self.value(f"{{ {script} }} 0")
        self._until_drawn()

    def _until_drawn(self):
        self.until("[...document.querySelectorAll('.plot')].every(p => p.querySelector('.trace'))")

    def value(self, expression):
        reply = self.call(
            "Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def until(self, condition):
        self.value(f"""(async () => {{
            const deadline = Date.now() + {_PATIENCE * 500};
            while (!({condition})) {{
                if (Date.now() > deadline) throw new Error("it never came true");
                await new Promise(done => setTimeout(done, 20));
            }}
        }})()""")

    def texts(self, selector):
        return self.value(f"[...document.querySelectorAll({selector!r})].map(e => e.textContent)")

    def press(self, selector, text):
        self.value(f"""[...document.querySelectorAll({selector!r})]
            .find(e => e.textContent.includes({text!r})).dispatchEvent(new MouseEvent("click"))""")

    @property
    def complaints(self):
        return self._seen("Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded")

    @property
    def requests(self):
        urls = (each["request"]["url"] for each in self._seen("Network.requestWillBeSent"))
        return [url for url in urls if not url.startswith("data:")]
