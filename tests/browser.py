"""Headless Chromium for tests of pages. It reaches nothing but files and 127.0.0.1.

with chromium() as browser:
    browser.open(folder / "report.html")
    assert browser.errors() == []
"""

import json
import os
import shutil
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--hide-scrollbars",
]


class Browser:
    """One tab. `driver` is Selenium's, for anything that is not here."""

    def __init__(self, driver):
        self.driver = driver

    def open(self, page, *, width=1200, height=900, touch=False):
        """Load a file or a loopback address, and forget what earlier pages logged."""
        self.driver.get("about:blank")
        screen = {"enabled": touch, "maxTouchPoints": 5}
        self.driver.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", screen)
        self.resize(width, height)
        self.errors(), self.requests()
        self.driver.get(page.resolve().as_uri() if isinstance(page, Path) else page)

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def evaluate(self, expression, *arguments):
        return self.driver.execute_script(f"return {expression}", *arguments)

    def wait_for(self, expression, seconds=30):
        """The value of a JavaScript expression, once it is true."""
        wait = WebDriverWait(self.driver, seconds, poll_frequency=0.05)
        return wait.until(lambda _: self.evaluate(expression), f"never true: {expression}")

    def point_at(self, x, y):
        """Move the mouse to a place in the window."""
        event = {"type": "mouseMoved", "x": x, "y": y}
        self.driver.execute_cdp_cmd("Input.dispatchMouseEvent", event)

    def drag(self, start, end):
        """Press the mouse's button at one place and release it at another. At one place, click."""
        for kind, (x, y) in (("Pressed", start), ("Moved", end), ("Released", end)):
            event = {"type": f"mouse{kind}", "x": x, "y": y, "button": "left", "clickCount": 1}
            self.driver.execute_cdp_cmd("Input.dispatchMouseEvent", event)

    def touch(self, *moves):
        """Move a finger for each pair of a start and an end. A finger that stays makes a tap."""
        steps = 6 if any(start != end for start, end in moves) else 0
        for step in range(steps + 1):
            share = step / max(steps, 1)
            points = [
                {"id": finger, "x": x + share * (to_x - x), "y": y + share * (to_y - y)}
                for finger, ((x, y), (to_x, to_y)) in enumerate(moves)
            ]
            event = {"type": "touchMove" if step else "touchStart", "touchPoints": points}
            self.driver.execute_cdp_cmd("Input.dispatchTouchEvent", event)
        end = {"type": "touchEnd", "touchPoints": []}
        self.driver.execute_cdp_cmd("Input.dispatchTouchEvent", end)

    def press(self, *keys):
        """Type where the focus is."""
        self.driver.switch_to.active_element.send_keys(*keys)

    def errors(self):
        """The console's errors and warnings since the last call."""
        entries = self.driver.get_log("browser")
        return [entry["message"] for entry in entries if entry["level"] in ("SEVERE", "WARNING")]

    def requests(self):
        """The addresses asked for since the last call, the page's own among them."""
        events = [json.loads(e["message"])["message"] for e in self.driver.get_log("performance")]
        sent = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
        addresses = [params["request"]["url"] for params in sent]
        return [url for url in addresses if not url.startswith(("data:", "blob:", "chrome"))]


@contextmanager
def chromium():
    """The Chromium on PATH. Without one the test skips, or fails if GEOPLAN_REQUIRE_TOOLS=1."""
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    driver_path = shutil.which("chromedriver")
    if not (binary and driver_path):
        stop = pytest.fail if os.environ.get("GEOPLAN_REQUIRE_TOOLS") == "1" else pytest.skip
        stop("install chromium and chromium-driver to test pages in a browser")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        for flag in [*_FLAGS, f"--user-data-dir={profile}", *(["--no-sandbox"] * is_root)]:
            options.add_argument(flag)
        # Given the driver's path, Selenium does not look for one to download.
        with webdriver.Chrome(options, webdriver.ChromeService(driver_path)) as driver:
            driver.set_page_load_timeout(30)
            yield Browser(driver)
