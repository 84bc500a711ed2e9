"""The files under deploy/, and the tools that check them."""

import shutil
import subprocess

import yaml

from tests.support import ROOT

DEPLOY = ROOT / "deploy"
_PACKAGES = {"prometheus": "prometheus", "promtool": "prometheus", "systemd-analyze": "systemd"}


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text("utf-8"))


def tool(name):
    path = shutil.which(name)
    assert path, f"this test needs {name} (Debian: apt-get install {_PACKAGES[name]})"
    return path


def run_tool(name, *arguments, stdin=""):
    """It must succeed. Returns all that it printed."""
    result = subprocess.run([tool(name), *map(str, arguments)], input=stdin, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr
