"""Headless Chromium, driven as a user would drive it, through its DevTools pipe."""

import base64
import json
import os
import select
import shutil
import subprocess
import time

import pytest
from launching import excused

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
needs_chromium = pytest.mark.skipif(excused(CHROMIUM), reason="needs Chromium")
OPTIONS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe"
)
# A name that would be markup, code or a keyword, wherever it was not kept as text.
NAME = "</script><img src=x onerror=\"document.title='run'\">\\$x\n*STEP"
CTRL, SHIFT = 2, 8
PATIENCE = 60  # seconds


class Browser:
    """One tab. `errors` collects uncaught exceptions, and `requests` every address that it asks for."""

    def __init__(self, folder):
        self.downloads = folder / "downloads"
        self.errors = []
        self.requests = []
        self._session = {}
        self._unread = b""
        options = [*OPTIONS.split(), f"--user-data-dir={folder / 'profile'}"]
        options += ["--no-sandbox"] * (os.geteuid() == 0)
        # Chromium reads its commands from descriptor 3, and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", CHROMIUM, *options]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
        self.send("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(self.downloads))
        target = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", **target, flatten=True)
        for domain in "Runtime", "Network", "Page":
            self.send(f"{domain}.enable")

    def close(self):
        self._process.stdin.close()  # at which it quits
        try:
            self._process.wait(PATIENCE)
        finally:
            self._process.kill()
            self._process.stdout.close()

    def send(self, method, **params):
        message = {"id": 1, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while "id" not in (answer := self._receive()):
            if answer["method"] == "Runtime.exceptionThrown":
                self.errors.append(answer["params"]["exceptionDetails"])
            elif answer["method"] == "Network.requestWillBeSent":
                self.requests.append(answer["params"]["request"]["url"])
        assert "error" not in answer, answer
        return answer["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE)[0], "Chromium does not answer"
            chunk = self._process.stdout.read(2**20)
            assert chunk, "Chromium has ended"
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def value(self, expression):
        found = self.send("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in found, found
        return found["result"].get("value")

    def text(self, selector):
        return self.value(f"document.querySelector({json.dumps(selector)}).innerText")

    def settle(self):
        """Wait for the next frames, by which the page has answered what was done to it."""
        self.value("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def open(self, path, width=1280, height=900, *, phone=False):
        self.send(
            "Emulation.setDeviceMetricsOverride",
            width=width,
            height=height,
            deviceScaleFactor=1,
            mobile=phone,
        )
        self.send("Emulation.setTouchEmulationEnabled", enabled=phone)
        self.send("Page.navigate", url=path.as_uri())
        self._loaded(path.as_uri())

    def back(self):
        history = self.send("Page.getNavigationHistory")
        entry = history["entries"][history["currentIndex"] - 1]
        self.send("Page.navigateToHistoryEntry", entryId=entry["id"])
        self._loaded(entry["url"])

    def _loaded(self, address):
        until(lambda: self.value("[location.href, document.readyState]") == [address, "complete"])
        self.settle()

    def corner(self, selector):
        """The place in the window of an element's content, after scrolling to it."""
        return self.value(f"""{{
            const found = document.querySelector({json.dumps(selector)});
            found.scrollIntoView({{ block: "nearest" }});
            const box = found.getBoundingClientRect();
            [box.x + found.clientLeft, box.y + found.clientTop];
        }}""")

    def mouse(self, kind, selector, place, **more):
        left, top = self.corner(selector)
        self.send("Input.dispatchMouseEvent", type=kind, x=left + place[0], y=top + place[1], **more)

    def drag(self, selector, start, end, modifiers=0):
        held = {"button": "left", "modifiers": modifiers}
        self.mouse("mousePressed", selector, start, clickCount=1, buttons=1, **held)
        self.mouse("mouseMoved", selector, end, buttons=1, **held)
        self.mouse("mouseReleased", selector, end, clickCount=1, **held)
        self.settle()

    def click(self, selector, place=(5, 5)):
        self.drag(selector, place, place)

    def scroll(self, selector, place, amount, modifiers=0):
        self.mouse("mouseWheel", selector, place, deltaX=0, deltaY=amount, modifiers=modifiers)
        self.settle()

    def place_of(self, point):
        """Where on its canvas the viewer shows a point of the part."""
        return self.value(f"viewer.project({[*point, 0][:3]})")[:2]

    def touch(self, selector, starts, ends):
        """Put fingers down, move them in steps, and lift them."""
        left, top = self.corner(selector)
        for step in range(11):
            fingers = [
                {"id": n, "x": left + x + (u - x) * step / 10, "y": top + y + (v - y) * step / 10}
                for n, ((x, y), (u, v)) in enumerate(zip(starts, ends))
            ]
            self.send(
                "Input.dispatchTouchEvent", type="touchMove" if step else "touchStart", touchPoints=fingers
            )
        self.send("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])
        self.settle()

    def fill(self, selector, value):
        """Type into a field, or choose from a list."""
        self.value(f"""{{
            const field = document.querySelector({json.dumps(selector)});
            field.value = {json.dumps(str(value))};
            for (const kind of ["input", "change"]) field.dispatchEvent(new Event(kind, {{ bubbles: true }}));
        }}""")

    def pdf(self):
        return base64.b64decode(self.send("Page.printToPDF")["data"])


def until(condition):
    """Wait for a condition to hold, and fail if it never does."""
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found
