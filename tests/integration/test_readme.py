"""The README shows what its commands really print."""

import re
import shlex

from tests.support import ROOT
from tests.support.cli import run_cli


def test_the_demo_and_the_question_about_its_samples_print_what_the_readme_shows(tmp_path):
    blocks = re.findall(r"^```console\n\$ reservoird (.*?)\n(.*?)^```", (ROOT / "README.md").read_text(), re.M | re.S)
    (question, answer), (demo, table) = blocks
    for command, shown in ((demo, table), (question, answer)):
        printed = run_cli(*shlex.split(command), cwd=tmp_path).stdout
        for part in shown.split("...\n"):
            assert part in printed, f"reservoird {command} now prints:\n{printed}"
