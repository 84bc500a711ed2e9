"""Real Chromium, headless."""

import contextlib
import os
import shutil

from selenium import webdriver

_OFFLINE = ("background-networking", "component-update", "sync", "quic", "gpu", "dev-shm-usage")


@contextlib.contextmanager
def chromium():
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    driver = shutil.which("chromedriver")
    assert browser and driver, "This test needs Chromium and its driver (Debian: apt-get install chromium-driver)."
    options = webdriver.ChromeOptions()
    options.binary_location = browser
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for argument in ("--headless", "--no-first-run", *(f"--disable-{each}" for each in _OFFLINE)):
        options.add_argument(argument)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # it refuses to start as root otherwise
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def emulate(session, width, scheme, height=800):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    session.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    session.execute_cdp_cmd(
        "Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
    )
