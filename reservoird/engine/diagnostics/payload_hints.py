"""Recognizes keys and values that are not read as fields. No hint quotes any part of one."""

import re
from collections import Counter
from collections.abc import Iterable

import msgspec

from reservoird.formats.framing import unframe
from reservoird.records.record import Headers

_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1a\x1c-\x1f]")
_COMPRESSED = {
    b"\x1f\x8b\x08": "gzip",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x04\x22\x4d\x18": "lz4",
    b"\x82SNAPPY\x00": "snappy",
    b"\xff\x06\x00\x00sNaPpY": "snappy",
    b"\x78\x9c": "zlib",
    b"\x78\xda": "zlib",
    b"\x78\x01": "zlib",
}
_WIDE_TEXT = re.compile(rb"\xff\xfe|\xfe\xff|\x00\x00\xfe\xff|(?:[\t-~]\x00{1,3}){5}|(?:\x00{1,3}[\t-~]){5}")
_GLUE_HEADER = 18  # a version, a compression byte and a UUID
_LONGEST_DECODED = 100_000


def commonest(hints: Iterable[str]) -> str:
    counts = Counter(filter(None, hints))
    return counts.most_common(1)[0][0] if counts else ""


def is_text(payload: bytes) -> bool:
    try:
        payload.decode()
    except UnicodeDecodeError:
        return False
    return not _CONTROL.search(payload)


def binary_hint(side: str, payload: bytes, headers: Headers | None, has_registry: bool, flags: bool = False) -> str:
    """For a payload that no format has read; empty if it is plain text. With `flags`, it names those of `sample`."""

    def setting(name: str, value: str = "") -> str:
        name = f"key_{name}" if side == "key" and name != "schema_registry" else name
        if flags:
            return f"--{name.replace('_', '-')} {value}".strip()
        return f"{name}: {value}" if value else name

    subject = f"The {side}s"
    local = f"set {setting('format', 'avro')} or protobuf, and {setting('schema')} to the schema's file"
    names = {name for name, _ in headers or ()}
    if names & {f"apicurio.{side}.globalId", f"apicurio.{side}.contentId"}:
        return f"{subject} have Apicurio's own framing, with the schema's id in a header; {local}"
    frame = unframe(side, payload, headers)
    if is_text(payload) and not frame:
        return ""
    for magic, name in _COMPRESSED.items():
        if payload.startswith(magic):
            return (
                f"{subject} are compressed with {name}, which reservoird does not unpack; "
                "have the producer use Kafka's compression.type instead"
            )
    if payload.startswith(b"\xc3\x01") and len(payload) >= 10:
        return (
            f"{subject} are single-object Avro; set {setting('format', 'avro')}, and {setting('schema')} to the .avsc"
        )
    if payload.startswith(b"Obj\x01"):
        return f"{subject} are whole Avro container files, which reservoird does not read; produce one datum a record"
    if payload[:2] in (b"\x03\x00", b"\x03\x05") and len(payload) >= _GLUE_HEADER:
        return (
            f"{subject} have the framing of AWS Glue Schema Registry, which reservoird does not read; "
            f"set {setting('format', 'bytes')} to sample them without fields"
        )
    if _WIDE_TEXT.match(payload):
        return f"{subject} are text in UTF-16 or UTF-32; have the producer write UTF-8, the only encoding that is read"
    if len(payload) > 9 and payload.startswith(bytes(5)) and any(payload[5:9]):
        return (
            f"{subject} seem to have Apicurio's own framing, with a schema id of 8 bytes; have the producer write "
            f"Confluent's id of 4 bytes (apicurio.registry.as-confluent), and set {setting('schema_registry')}"
        )
    may_be_number = len(payload) in (4, 8) and not (frame and frame.in_header is not None)
    if may_be_number and not _is_8_bit_text(payload):
        name = "long" if len(payload) == 8 else "int"
        hint = f"{subject} are binary, of {len(payload)} bytes; if they are numbers, set {setting('format', name)}"
        if frame and any(payload[1:4] + payload[4:5]) and payload[1:3] == b"\0\0" and not has_registry:
            return f"{hint}. If they begin with a schema id, set {setting('schema_registry')}"
        return hint
    if frame and not has_registry:
        return f"{subject} seem to have a schema id; set {setting('schema_registry')}"
    if frame:
        return (
            f"{subject} seem to have a schema id, but no schema in the registry reads them; "
            f"check that {setting('schema_registry')} is the producer's, and check {setting('format')}"
        )
    if _is_msgpack(payload):
        return f"{subject} seem to be MessagePack; set {setting('format', 'msgpack')}"
    if _is_8_bit_text(payload):
        return (
            f"{subject} are text in another encoding than UTF-8, such as Latin-1; "
            "have the producer write UTF-8, the only encoding that is read"
        )
    return f"{subject} are binary. If they are Avro or Protobuf, {local}; otherwise set {setting('format', 'bytes')}"


def _is_8_bit_text(payload: bytes) -> bool:
    start = payload[:2000]
    is_mostly_ascii = 2 * len(start.decode("ascii", "ignore")) > len(start)
    return not _CONTROL.search(start) and (is_mostly_ascii or start.startswith((b"{", b"[")))


def _is_msgpack(payload: bytes) -> bool:
    try:
        return len(payload) <= _LONGEST_DECODED and isinstance(msgspec.msgpack.decode(payload), dict | list)
    except (ValueError, TypeError, RecursionError, msgspec.DecodeError):
        return False
