"""The manual's links lead somewhere, and what it names in the code exists."""

import argparse
import re

import pytest

from reservoird.cli.parser import build_parser
from tests.support import ROOT

PACKAGE = ROOT / "reservoird"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
CODE_BLOCK = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)


def prose(page):
    return CODE_BLOCK.sub("", page.read_text("utf-8"))


def links(page):
    """Those within the repository, each as its file and its anchor."""
    for target in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if "://" not in target:
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_anchors_resolve(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    assert set(PAGES[1:]) - {path for path, _ in links(ROOT / "README.md")} == set()


def test_the_files_in_the_architecture_exist():
    paths = re.findall(r"`([\w/]+(?:\.py|/))`", prose(ROOT / "docs/architecture.md"))
    assert paths
    assert [path for path in paths if not ((PACKAGE / path).exists() or ROOT / path == PACKAGE)] == []


def test_the_classes_in_the_architecture_exist():
    page = ROOT / "docs/architecture.md"
    in_prose = set(re.findall(r"`([A-Z][a-z]\w*)`", prose(page)))
    in_diagram = set(re.findall(r"\b(?:[A-Z][a-z]+){2,}\b", CODE_BLOCK.findall(page.read_text("utf-8"))[0]))
    source = "\n".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    assert in_prose
    assert in_diagram
    assert (in_prose | in_diagram) - set(re.findall(r"^class (\w+)", source, re.MULTILINE)) == set()


def test_every_command_and_flag_is_described():
    sections = dict(re.findall(r"^## (.+?)\n(.*?)(?=^## |\Z)", prose(ROOT / "docs/commands.md"), re.M | re.S))
    (commands,) = (action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        shared = ["For every command", *(["Flags for a topic"] if command.get_default("topic_flags") == [] else [])]
        described = re.findall(r"`(--?[\w-]+)", "".join(sections[title] for title in (f"`{name}`", *shared)))
        flags = {flag for action in command._actions for flag in action.option_strings}
        assert flags - {"-h", "--help", *described} == set(), name
