"""Headless Chromium, driven over its DevTools protocol."""

import base64
import os
import signal
import subprocess
from contextlib import asynccontextmanager

import aiohttp

from harness.processes import until

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-port=0",
    *["--no-sandbox"] * (os.geteuid() == 0),
]


class Page:
    def __init__(self, socket):
        self._socket, self._calls = socket, 0
        self.errors, self.requests = [], []

    async def call(self, method, **params):
        self._calls += 1
        await self._socket.send_json({"id": self._calls, "method": method, "params": params})
        while (message := await self._socket.receive_json(timeout=60)).get("id") != self._calls:
            if message.get("method") == "Runtime.exceptionThrown":
                self.errors.append(message["params"])
            elif message.get("method") == "Network.requestWillBeSent":
                self.requests.append(message["params"]["request"]["url"])
        return message["result"]

    async def resize(self, width, height=900):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        await self.call("Emulation.setDeviceMetricsOverride", **size)

    async def value(self, expression):
        result = await self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        return result["result"].get("value")

    async def shows(self, text):
        """The page's text, once it holds `text`."""

        async def holds():
            shown = await self.value("document.body?.innerText") or ""
            return text in shown and shown

        return await until(holds, f"the page to show {text!r}")

    async def press(self, key, code):
        for kind in ("keyDown", "keyUp"):
            text = {"text": "\r"} if key == "Enter" and kind == "keyDown" else {}
            await self.call(
                "Input.dispatchKeyEvent", type=kind, key=key, windowsVirtualKeyCode=code, **text
            )

    async def screenshot(self, path):
        width, height = await self.value("[innerWidth, document.documentElement.scrollHeight]")
        clip = {"x": 0, "y": 0, "width": width, "height": height, "scale": 1}
        shot = await self.call("Page.captureScreenshot", captureBeyondViewport=True, clip=clip)
        path.write_bytes(base64.b64decode(shot["data"]))


@asynccontextmanager
async def open_page(chromium, profile, url):
    command = [chromium, *FLAGS, f"--user-data-dir={profile}", "about:blank"]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL, start_new_session=True)
    try:
        announcement = profile / "DevToolsActivePort"
        await until(lambda: announcement.exists() and announcement.read_text(), "Chromium to start")
        base = f"http://127.0.0.1:{announcement.read_text().split()[0]}"
        async with aiohttp.ClientSession() as session:
            target = await (await session.put(f"{base}/json/new")).json()
            async with session.ws_connect(target["webSocketDebuggerUrl"], max_msg_size=0) as socket:
                page = Page(socket)
                await page.call("Runtime.enable")
                await page.call("Network.enable")
                await page.resize(1240)
                await page.call("Page.navigate", url=url)
                yield page
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
