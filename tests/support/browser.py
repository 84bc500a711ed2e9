"""Real Chromium, headless."""

import contextlib
import os
import platform
import shutil
import subprocess
from unittest import mock

from selenium import webdriver

_OFFLINE = ("background-networking", "component-update", "sync", "quic", "gpu", "dev-shm-usage")
_DOWNLOAD = dict.fromkeys(("SE_FORCE_BROWSER_DOWNLOAD", "SE_SKIP_DRIVER_IN_PATH", "SE_AVOID_STATS"), "true")


def _working(*names):
    """The path of the first of these programs that runs. Ubuntu has stubs that only ask for a snap."""
    paths = filter(None, map(shutil.which, names))
    return next(
        (path for path in paths if not subprocess.run([path, "--version"], capture_output=True).returncode), None
    )


def _is_ubuntu():
    with contextlib.suppress(OSError):
        release = platform.freedesktop_os_release()
        return "ubuntu" in f"{release['ID']} {release.get('ID_LIKE', '')}".split()
    return False


def _choose_browser(options):
    """Set the browser in `options`. Return the driver's path, or None to have Selenium download both."""
    if driver := _working("chromium.chromedriver"):
        return driver  # the snap's driver finds the snap's browser
    browser, driver = _working("chromium", "chromium-browser", "google-chrome"), _working("chromedriver")
    if browser and driver:
        options.binary_location = browser
        return driver
    assert _is_ubuntu(), "This test needs Chromium and chromedriver. `make test` installs them on Debian and Ubuntu."
    options.browser_version = "stable"
    options.add_argument("--no-sandbox")  # Ubuntu allows the sandbox only to browsers that it has a profile for
    return None


@contextlib.contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    driver = _choose_browser(options)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for argument in ("--headless", "--no-first-run", *(f"--disable-{each}" for each in _OFFLINE)):
        options.add_argument(argument)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # it refuses to start as root otherwise
    with mock.patch.dict(os.environ, _DOWNLOAD), webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def emulate(session, width, scheme, height=800):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    session.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    session.execute_cdp_cmd(
        "Emulation.setEmulatedMedia", {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
    )
