"""A snapshot as JSON Lines, and its manifest as JSON."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import msgspec

from reservoird.engine.measures.figures import Measured
from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.engine.snapshot import SampledRecord, Snapshot, left_out
from reservoird.formats.display import show_plain
from reservoird.records.record import Record

_encode = msgspec.json.encode
_LINE_BREAKS = {character.encode(): b"\\u%04x" % ord(character) for character in "\x85\u2028\u2029"}


def one_line(text: bytes) -> bytes:
    """Escapes what JSON allows in a string but some readers take for the end of a line."""
    if not text.isascii():
        for character, escape in _LINE_BREAKS.items():
            text = text.replace(character, escape)
    return text + b"\n"


def headers(record: Record) -> list[dict[str, Any]]:
    shown = ((name, show_plain(value, "header", "header")) for name, value in record.headers)
    return [
        {"name": name, "value": msgspec.json.decode(value.json), "encoding": value.encoding} for name, value in shown
    ]


def shown_size(spec: SamplerSpec, record: Record) -> int | None:
    """The bytes of the key and value. None under `redact`, where it would give a masked value's length away."""
    return None if spec.codec.redactor else len(record.key or b"") + len(record.value or b"")


def lines(spec: SamplerSpec, entries: Iterable[SampledRecord]) -> Iterator[bytes]:
    for entry in entries:
        record = entry.record
        key, value = spec.codec.show("key", record), spec.codec.show("value", record)
        line = {
            "topic": spec.topic,
            "partition": entry.partition,
            "offset": entry.offset,
            "timestamp": record.timestamp,
            "weight": entry.weight,
            "size": shown_size(spec, record),
            "key": msgspec.Raw(key.json),
            "key_encoding": key.encoding,
            "value": msgspec.Raw(value.json),
            "value_encoding": value.encoding,
            "headers": headers(record),
        }
        yield one_line(_encode(line | {"group": msgspec.Raw(entry.group)} if entry.group else line))


def checksum(chunks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()


def measures(snapshot: Snapshot) -> Measured:
    """Computes them at the first call, which takes time: never call it on the loop's thread. Raises as `lines` does."""
    if not snapshot.spec.settings.measures:
        return Measured({})
    from reservoird.engine.measures.computation import compute

    spec = snapshot.spec
    return snapshot.measured.get(lambda: compute(spec, snapshot.manifest, lines(spec, snapshot.entries)))


def manifest(
    snapshot: Snapshot,
    records_sha256: str,
    refused: Sequence[tuple[SampledRecord, str]] = (),
    raw_rows: int | None = None,
) -> bytes:
    """`refused` has the entries that this output left out, each with its reason. `raw_rows` is for typed Parquet."""
    whole, measured = snapshot.manifest, measures(snapshot)
    lost = Counter(entry.group for entry, _ in refused)
    own = {
        "size": whole["size"] - len(refused),
        "groups": [group | {"size": group["size"] - lost[bytes(group["group"])]} for group in whole["groups"]],
        "left_out": whole["left_out"] + [left_out(entry, reason) for entry, reason in refused],
        "measures": measured.for_manifest(),
        "warnings": whole["warnings"] + [warning.sentence for warning in measured.warnings],
        "records_sha256": records_sha256,
    }
    return _encode(whole | own | ({} if raw_rows is None else {"raw_rows": raw_rows}))


def pretty(text: bytes) -> bytes:
    return msgspec.json.format(text, indent=2) + b"\n"
