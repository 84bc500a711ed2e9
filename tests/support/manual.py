"""Finds the snippets on the manual's pages, and writes the snapshots that they read."""

import re

from reservoird.config.model import FileOutputSettings
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.outputs.base import Delivery
from reservoird.outputs.file_output import FileOutput
from tests.support import ROOT
from tests.support.engine import Engine


def snippet(page, language, containing=""):
    """The only block of code in this language on the page that contains the text."""
    blocks = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.MULTILINE | re.DOTALL)
    (found,) = (block for block in blocks if containing in block)
    return found


def run_python(*snippets):
    """Runs them one after the other, and returns their variables."""
    variables = {}
    for each in snippets:
        exec(each, variables)
    return variables


def write_samples(folder, place, sampler, messages, **output):
    """Samples the messages, and writes each snapshot under `folder`. `place` is `<topic>/<sampler>`."""
    engine = Engine(sampler)
    engine.spec = SamplerSpec(*place.split("/"), engine.spec.settings, 0, engine.spec.codec)
    engine.restart()
    files = FileOutput(FileOutputSettings(dir=str(folder), **output))
    for snapshot in engine.feed(messages).snapshots():
        files.write(Delivery(snapshot))
