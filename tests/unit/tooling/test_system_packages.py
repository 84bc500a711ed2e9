"""What tests/system_packages.sh decides, on made-up machines: a PATH of fake programs and an os-release file."""

import subprocess

import pytest

from tests.support import ROOT

DEBIAN, UBUNTU, FEDORA = "ID=debian", "ID=ubuntu\nID_LIKE=debian", "ID=fedora"
OLD_JAVA = """echo 'openjdk version "11.0.2"' >&2"""
PROGRAMS = dict.fromkeys(
    ["python3", "git", "jq", "mvn", "chromium", "chromedriver", "prometheus", "promtool", "systemd-analyze"], ":"
) | {"java": """echo 'Picked up JAVA_TOOL_OPTIONS: -Xmx1g\nopenjdk version "17.0.9"' >&2"""}
# Installing logs the command, and puts the programs that the test says it brings on PATH.
INSTALLER = """case $1 in install) echo "${0##*/} $*" >>"$HOME/log"; /bin/cp "$HOME"/brings/* "$HOME/bin";; esac"""


@pytest.fixture
def run(tmp_path):
    def write(folder, programs):
        (tmp_path / folder).mkdir()
        for name, body in programs.items():
            if body is not None:
                (tmp_path / folder / name).write_text(f"#!/bin/sh\n{body}\n")
                (tmp_path / folder / name).chmod(0o755)

    def run(release, changes, absent="none", brings=PROGRAMS, **env):
        """Returns the exit code, the output and the install commands. `absent` matches the packages that apt lacks."""
        system = {
            "id": "echo 0",
            "uname": "echo x86_64",
            "env": 'shift; exec "$@"',
            "apt-get": INSTALLER,
            "apt-cache": f'case $2 in {absent}) echo "Candidate: (none)";; *) echo "Candidate: 1.0";; esac',
        }
        write("bin", PROGRAMS | system | changes)
        write("brings", brings)
        (tmp_path / "os-release").write_text(release)
        (tmp_path / "log").touch()
        result = subprocess.run(
            [ROOT / "tests/system_packages.sh"],
            env={"PATH": tmp_path / "bin", "HOME": tmp_path, "OS_RELEASE": tmp_path / "os-release", **env},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        return result.returncode, result.stdout + result.stderr, (tmp_path / "log").read_text()

    return run


@pytest.mark.parametrize("release", [DEBIAN, UBUNTU, FEDORA, ""])
def test_a_complete_machine_is_left_alone(run, release):
    assert run(release, {}) == (0, "", "")


@pytest.mark.parametrize(
    ("release", "changes", "absent", "packages"),
    [
        (DEBIAN, {"mvn": None, "chromedriver": None}, "none", "maven chromium chromium-driver"),
        (DEBIAN, {"promtool": None}, "promtool", "prometheus"),
        (DEBIAN, {"java": None}, "openjdk-17*", "openjdk-21-jre-headless"),
        (DEBIAN, {"python3": "case $2 in *ensurepip) exit 1;; esac"}, "none", "python3-venv"),
        (DEBIAN, {"git": None, "id": "echo 1000", "sudo": 'shift; [ "$1" = true ] || exec "$@"'}, "none", "git"),
        (UBUNTU, {"java": OLD_JAVA}, "none", "openjdk-17-jre-headless"),
        (UBUNTU, {"python3": "exit 1"}, "none", "python3.11-venv"),
        (UBUNTU, {"chromedriver": "exit 1"}, "*t64", "libnss3 libgbm1 libasound2 libgtk-3-0 fonts-liberation"),
    ],
)
def test_what_is_missing_is_announced_and_installed(run, release, changes, absent, packages):
    code, output, installed = run(release, changes, absent)
    assert code == 0, output
    assert f"Installing with apt-get: {packages}\n" in output
    assert installed.endswith(f"=300 {packages}\n")


def test_only_the_named_needs_are_installed(run):
    code, _, installed = run(DEBIAN, {"mvn": None, "chromedriver": None}, brings={"mvn": ":"}, NEEDS="java maven")
    assert code == 0 and installed.endswith("=300 maven\n")


def test_ubuntu_with_snapd_gets_the_snap(run):
    changes = {"chromedriver": None, "snap": INSTALLER, "systemctl": ":"}
    code, _, installed = run(UBUNTU, changes, brings={"chromium.chromedriver": ":"})
    assert (code, installed) == (0, "snap install chromium\n")


@pytest.mark.parametrize(
    ("release", "changes", "absent", "reason"),
    [
        (FEDORA, {}, "none", "Please install them"),
        (DEBIAN, {"id": "echo 1000"}, "none", "needs root"),
        (DEBIAN, {"id": "echo 1000", "sudo": "exit 1"}, "none", "needs root"),
        (DEBIAN, {}, "openjdk*|maven|prometheus", "apt has no package"),
    ],
)
def test_what_cannot_be_installed_is_named_all_at_once(run, release, changes, absent, reason):
    code, output, installed = run(release, {"java": OLD_JAVA, "mvn": None, "promtool": None} | changes, absent)
    assert (code, installed) == (1, "")
    assert all(name in output.partition(reason)[2] for name in ("Java 17", "Maven", "promtool"))


def test_an_old_java_that_stays_first_on_the_path_is_named(run):
    code, output, _ = run(DEBIAN, {"java": OLD_JAVA}, brings={"git": ":"})
    assert code == 1
    assert "Check PATH:\n  Java 17" in output
