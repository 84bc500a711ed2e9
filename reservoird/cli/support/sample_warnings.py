"""What `sample` says on stderr about a sample that is empty, or whose records could not be read."""

import logging
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

from reservoird.common.errors import Unavailable
from reservoird.decoding.batch import Batch
from reservoird.decoding.codec import Codec
from reservoird.engine.diagnostics.hints import join
from reservoird.engine.diagnostics.payload_hints import binary_hint, commonest
from reservoird.engine.sampler_processor import SamplerProcessor
from reservoird.engine.snapshot import Snapshot
from reservoird.records.record import Message, Record

log = logging.getLogger(__name__)
_EXAMPLES = 50


def warn_about_sample(
    arguments: Namespace,
    processor: SamplerProcessor,
    snapshot: Snapshot,
    fetch: Callable[[], Mapping[int, Sequence[Message]]],
) -> None:
    """Logs the warnings. `fetch` returns example records, since the sample keeps none that could not be redacted."""
    topic, codec = processor.spec.topic, processor.spec.codec
    if not snapshot.manifest["seen"]:
        is_whole = (str(arguments.since), str(arguments.until)) == ("earliest", "latest")
        log.warning('the topic "%s" has no records%s', topic, "" if is_whole else " between --since and --until")
    for warning in snapshot.warnings:
        text = processor.diagnostics.private_text(warning) or warning.sentence
        if warning.kind == "unredactable":
            with suppress(Unavailable):
                text = join(text, _why_unredactable(codec, fetch()))
        if warning.kind != "no_topic_id":  # one run cannot mix two topics
            log.warning("%s: %s", topic, text)
    if arguments.command != "sample":  # the others print no payloads
        return
    records = [entry.record for entry in snapshot.entries[:: len(snapshot.entries) // _EXAMPLES + 1]]
    shown = {"value": arguments.format} | ({} if arguments.values else {"key": arguments.key_format})
    for side, form in shown.items():
        if form != "bytes" and (hint := commonest(_hint(codec, side, record) for record in records)):
            log.warning("%s: some %ss are shown in base64. %s", topic, side, hint)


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
