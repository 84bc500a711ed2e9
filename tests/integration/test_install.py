"""The demo and the daemon, installed as a user would: away from the checkout, with the required dependencies only."""

import shutil
import subprocess
import sys
import venv

from tests.support import ROOT
from tests.support.cli import run_cli, run_until_end
from tests.support.snapshots import read_snapshot
from tests.support.wikipedia_edits import edits
from tests.support.workspace import entry


def call(*command, cwd=None):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def copy_as_repository(folder):
    """The checkout as it is now, committed or not, as a repository of its own."""
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".git", ".venv*", ".*_cache", ".hypothesis"))
    call("git", "init", cwd=folder)
    call("git", "add", ".", cwd=folder)
    identity = "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"
    call("git", *identity, "commit", "--no-verify", "-m", "Copy the checkout", cwd=folder)
    return folder


def assert_demo_works(folder, command):
    folder.mkdir()
    result = run_cli("demo", "--duration", "2s", cwd=folder, command=command)

    assert [path.name for path in folder.iterdir()] == ["reservoird-demo"]
    snapshots = [read_snapshot(link) for link in folder.rglob("latest")]
    assert any(snapshot.records for snapshot in snapshots)
    assert all(word in result.stdout.lower() for word in ("reservoird-demo", "estimate", "true")), result.stdout


def test_demo_and_run_work_from_a_wheel_and_from_a_git_url(kafka, workspace, tmp_path):
    topic = kafka.create_topic()
    source, environment = copy_as_repository(tmp_path / "source"), tmp_path / "venv"
    venv.create(environment, symlinks=True)
    pip = sys.executable, "-m", "pip", "--python", environment / "bin" / "python"
    command = [environment / "bin" / "reservoird"]
    call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, source)
    [wheel] = tmp_path.glob("*.whl")

    for count, origin in enumerate([wheel, f"git+{source.as_uri()}"], start=1):
        call(*pip, "install", "--no-compile", origin)
        assert_demo_works(tmp_path / f"demo-{count}", command)
        kafka.produce(topic, edits(1))
        run_until_end(workspace.configure(entry(topic)), command=command, cwd=tmp_path)
        assert workspace.latest(topic).manifest["seen"] == count
        call(*pip, "uninstall", "--yes", "reservoird")
