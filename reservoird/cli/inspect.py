"""`reservoird inspect`: prints the profile of a topic, a snapshot or a file of record lines."""

from argparse import Namespace
from collections.abc import Iterator

from reservoird.cli.support import source
from reservoird.cli.support.profile_tables import profile_lines
from reservoird.cli.support.tables import print_json, print_lines
from reservoird.common.counting import counted
from reservoird.common.errors import ReservoirdError
from reservoird.engine.answers.snapshot_profile import snapshot_profile


def main(arguments: Namespace) -> int:
    sample = source.load(arguments, arguments.source, latest=True, stream=True)
    try:
        found = snapshot_profile(sample.manifest, sample.stream or sample.lines)
        heading = list(_heading(sample, found.records, source.is_topic(arguments)))
    except (ValueError, KeyError, TypeError, AttributeError) as error:  # no checksum covers the manifest
        detail = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ReservoirdError(f"the sample in {sample.name} is damaged: {detail}") from None
    if arguments.json:
        print_json(found)
    else:
        print_lines([*heading, *profile_lines(found)])
    return 0


def _heading(sample: source.LoadedSample, size: int, is_topic: bool) -> Iterator[str]:
    manifest, records = sample.manifest, counted(size, "record")
    if manifest is None:
        yield f"{sample.name}: {records}"
        return
    if is_topic:
        yield f"{manifest['topic']} ({manifest['type']}), sampled {manifest['created_at']}"
    else:
        yield f"{manifest['topic']}/{manifest['sampler']} ({manifest['type']}), written {manifest['created_at']}"
    seen = f"{'' if manifest['seen_exact'] else 'about '}{manifest['seen']:,}"
    yield f"{records} of {seen} seen.{' The checksum is right.' if sample.verified else ''}"
    if estimates := manifest["estimates"]:
        yield "Estimates: " + ", ".join(f"{name} {round(number, 3):,.12g}" for name, number in estimates.items())
