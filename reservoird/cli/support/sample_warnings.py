"""What `sample` says on stderr about a sample that is empty, or whose records could not be read."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress

from reservoird.common.errors import Unavailable, UsageError
from reservoird.common.logs import printable
from reservoird.decoding.batch import Batch
from reservoird.decoding.codec import Codec
from reservoird.engine.diagnostics.hints import join
from reservoird.engine.diagnostics.payload_hints import binary_hint, commonest
from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.snapshot import Snapshot
from reservoird.records.record import Message, Record

_EXAMPLES = 50


def warnings_about(
    arguments: Namespace,
    processor: SamplerProcessor,
    snapshot: Snapshot,
    fetch: Callable[[], Mapping[int, Sequence[Message]]],
) -> Iterator[str]:
    """`fetch` returns example records, since the sample keeps none that could not be redacted.

    Raises UsageError if no record has a number under --weight.
    """
    topic, codec = processor.spec.topic, processor.spec.codec
    manifest = snapshot.manifest
    if not (manifest["seen"] or manifest["filtered"] or manifest["skipped"]):
        yield f'the topic "{topic}" has no records{_within(arguments)}'
    elif not manifest["seen"] and manifest["filtered"] and not any(w.kind == "all_filtered" for w in snapshot.warnings):
        yield f'no record of "{topic}"{_within(arguments)} passes --where'
    for warning in snapshot.warnings:
        text = processor.diagnostics.private_text(warning) or warning.sentence
        if warning.kind == "unredactable":
            with suppress(Unavailable):
                text = join(text, _why_unredactable(codec, fetch()))
        if "bad_weight" in warning.text and not manifest["seen"]:
            raise UsageError(printable(f"--weight: {text}"))
        if warning.kind != "no_topic_id":  # one run cannot mix two topics
            yield f"{topic}: {text}"
    if arguments.command != "sample":  # the others print no payloads
        return
    records = [entry.record for entry in snapshot.entries[:: len(snapshot.entries) // _EXAMPLES + 1]]
    shown = {"value": arguments.format} | ({} if arguments.values else {"key": arguments.key_format})
    for side, form in shown.items():
        if form != "bytes" and (hint := commonest(_hint(codec, side, record) for record in records)):
            yield f"{topic}: some {side}s are shown in base64. {hint}"


def _within(arguments: Namespace) -> str:
    place = " in the partitions under -p" if arguments.partitions else ""
    if getattr(arguments, "at", None):
        return f"{place} on one side of --at"
    is_whole = (str(arguments.since), str(arguments.until)) == ("earliest", "latest")
    return place if is_whole else f"{place} between --since and --until"


def _hint(codec: Codec, side: str, record: Record) -> str:
    """Says how to decode a payload that is shown in base64. A format set by a flag gives its own warning instead."""
    payload = getattr(record, side)
    if not payload or side in codec.local or codec.show(side, record).encoding != "base64":
        return ""
    return binary_hint(side, payload, record.headers, bool(codec.schema_cache), flags=True)


def _why_unredactable(codec: Codec, records: Mapping[int, Sequence[Message]]) -> str:
    hints = []
    for partition, messages in records.items():
        batch = Batch(partition, messages, codec, 0)
        batch.prepare()
        for side in codec.redactor.sides if codec.redactor else ():
            for row, payload in enumerate(batch.payloads(side)):
                if payload and side not in codec.local and batch.record(row).stub:
                    hints.append(binary_hint(side, payload, batch.headers(row), bool(codec.schema_cache), flags=True))
    return commonest(hints)
