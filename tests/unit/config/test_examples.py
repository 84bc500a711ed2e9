"""Every config that the project shows is one that it accepts."""

import re
import textwrap

import jsonschema
import pytest
import yaml

from reservoird.cli.support.config_file import load
from reservoird.config.json_schema import json_schema
from reservoird.samplers import TYPES
from tests.support import ROOT

FILES = sorted(ROOT.glob("config/*.yaml"))
BLOCK = re.compile(r"^( *)```ya?ml\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
AROUND_SAMPLERS = "kafka: {bootstrap.servers: localhost:9092}\ntopics:\n  - name: orders\n"


def examples():
    """The files, and the pages' blocks that are whole configs or a topic's `samplers`."""
    for path in FILES:
        yield pytest.param(path.read_text("utf-8"), id=f"config/{path.name}")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]:
        for number, (_, block) in enumerate(BLOCK.findall(page.read_text("utf-8")), 1):
            block, name = textwrap.dedent(block), f"{page.relative_to(ROOT)}#{number}"
            sections = set(re.findall(r"^(\w+):", block, re.MULTILINE))
            if sections >= {"kafka", "topics"}:
                yield pytest.param(block, id=name)
            elif sections == {"samplers"}:
                yield pytest.param(AROUND_SAMPLERS + textwrap.indent(block, "    "), id=name)


EXAMPLES = list(examples())


@pytest.mark.parametrize("text", EXAMPLES)
def test_the_loader_accepts_it_without_a_warning(text, tmp_path, monkeypatch, caplog):
    for name in re.findall(r"\$\{(\w+):-", text):
        monkeypatch.delenv(name, raising=False)
    for name in re.findall(r"\$\{(\w+)\}", text):
        monkeypatch.setenv(name, "a-value-from-the-environment")
    secret = tmp_path / "secret"
    secret.write_text("a-value-from-a-secret-file")
    path = tmp_path / "reservoird.yaml"
    path.write_text(re.sub(r"\$\{file:[^}]*\}", "${file:secret}", text), "utf-8")
    assert len(load(path).topics) == len(yaml.safe_load(text)["topics"])
    assert not caplog.messages


@pytest.mark.parametrize("text", EXAMPLES)
def test_the_schema_accepts_it(text):
    errors = jsonschema.Draft202012Validator(json_schema()).iter_errors(yaml.safe_load(text))
    assert [f"{error.json_path}: {error.message}" for error in errors] == []


def test_the_pages_have_examples():
    assert len(EXAMPLES) > len(FILES)


@pytest.mark.parametrize("kind", TYPES)
def test_every_type_has_an_example_and_a_plot(kind):
    samplers = load(ROOT / "config/every-type.yaml").topics[0].samplers
    assert kind in {sampler.kind for sampler in samplers.values()}
    assert f"(plots/{kind}.png)" in (ROOT / "docs/samplers.md").read_text("utf-8")
    assert (ROOT / f"docs/plots/{kind}.png").is_file()
