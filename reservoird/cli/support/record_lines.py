"""Reads record lines from a file as people save it: compressed or not, in any Unicode encoding, with any line ends."""

import base64
import codecs
import importlib
import json
import re
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import msgspec

from reservoird.config.text_file import unicode_encoding

Line: TypeAlias = dict[str, Any]

_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ": "lzma"}
_UNREAD_COMPRESSIONS = {b"\x28\xb5\x2f\xfd": "zstd", b"PK\x03\x04": "zip", b"\x04\x22\x4d\x18": "lz4"}
_MOST_DIGITS = 400
_HUGE_INTEGER = re.compile(rb"(?<![0-9])[0-9]{%d}" % _MOST_DIGITS)
_BETWEEN_DOCUMENTS = re.compile(r"[\s\ufeff]*")
_REQUIRED = ("partition", "offset", "weight", "value")
_lenient = json.JSONDecoder(parse_int=lambda digits: int(digits) if len(digits) < _MOST_DIGITS else float(digits))


class NotRecordLines(ValueError):
    """The file is of another kind. Any other ValueError here means that it is damaged."""


def unpacked(data: bytes) -> bytes:
    """Returns the content of a compressed file, and any other file as it is."""
    for mark, name in _UNREAD_COMPRESSIONS.items():
        if data.startswith(mark):
            raise NotRecordLines(f"it is compressed with {name}; unpack it, or pipe its content to the source -")
    for mark, name in _COMPRESSIONS.items():
        if data.startswith(mark):
            module = importlib.import_module(name)
            try:
                return bytes(module.decompress(data))
            except (OSError, EOFError, ValueError, zlib.error, getattr(module, "LZMAError", OSError)) as error:
                raise ValueError(f"it cannot be unpacked as {name}: {error}") from None
    return data


def as_utf8(data: bytes) -> bytes:
    encoding = unicode_encoding(data)
    if encoding in (None, "utf-8-sig"):
        return data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode(encoding).encode()
    except UnicodeError:
        raise NotRecordLines(f"it is not text, or is cut off in the middle of a {encoding.upper()} character") from None


def parse_json(text: bytes) -> Any:
    """Takes any JSON that a payload may hold. A number that is too large to work with counts as infinite."""
    if len(text) < _MOST_DIGITS or not _HUGE_INTEGER.search(text):
        try:
            return msgspec.json.decode(text)
        except msgspec.DecodeError:
            pass
    return _lenient.decode(text.decode("utf-8-sig"))  # joined files may each begin with a byte-order mark


def parse_lines(text: bytes) -> list[Line]:
    """Also takes what jq makes of record lines: objects that span several lines, or one array of them."""
    is_indented = re.match(rb"\s*\{[ \t]*[\r\n]", text)
    lines: list[Line] = []
    for number, parsed in _documents(text) if is_indented else _one_a_line(text):
        is_array = isinstance(parsed, list) and parsed and not lines
        for each in parsed if is_array else [parsed]:
            if problem := _complete(each):
                raise (ValueError if lines or _has_required(each) else NotRecordLines)(f"line {number:,} {problem}")
            lines.append(each)
    return lines


def stream_lines(rows: Iterable[bytes]) -> Iterator[Line]:
    """Parses a snapshot's lines one at a time. They must be as they were written: UTF-8, with one record a line."""
    for number, row in enumerate(rows, 1):
        if row.strip():
            try:
                line = parse_json(row)
            except (ValueError, RecursionError):
                raise ValueError(f"line {number:,} is not valid JSON") from None
            if problem := _complete(line):
                raise ValueError(f"line {number:,} {problem}")
            yield line


def check_rows(rows: list[Line]) -> list[Line]:
    """Holds a table's rows to the same rules as lines."""
    for number, row in enumerate(rows, 1):
        if problem := _complete(row):
            raise ValueError(f"row {number:,} {problem}")
    return rows


def _one_a_line(text: bytes) -> Iterator[tuple[int, Any]]:
    if re.match(rb"\s*\[[ \t]*[\r\n{]", text):
        yield from _documents(text)
        return
    rows = text.rstrip().splitlines()
    for number, row in enumerate(rows, 1):
        try:
            if row.strip(b" \t\xef\xbb\xbf"):
                yield number, parse_json(row)
        except UnicodeDecodeError:
            kind = ValueError if text.lstrip().startswith(b"{") else NotRecordLines
            raise kind(f"line {number:,} is not UTF-8") from None
        except (ValueError, RecursionError):
            if not row.lstrip().startswith(b"{"):
                raise NotRecordLines(f"line {number:,} is not JSON") from None
            fault = "is cut off, or is not valid JSON" if number == len(rows) else "is not valid JSON"
            raise ValueError(f"line {number:,} {fault}") from None


def _documents(data: bytes) -> Iterator[tuple[int, Any]]:
    """Yields JSON documents that follow one another, each with the number of its first line."""
    try:
        text, at, number = data.decode(), 0, 1
        while (start := _skip_space(text, at)) < len(text):
            number += text.count("\n", at, start)
            parsed, at = _lenient.raw_decode(text, start)
            yield number, parsed
            number += text.count("\n", start, at)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno:,} is cut off, or is not valid JSON") from None
    except UnicodeDecodeError:
        raise ValueError("it is not UTF-8") from None
    except RecursionError:
        raise ValueError("its JSON is nested too deeply") from None


def _skip_space(text: str, at: int) -> int:
    space = _BETWEEN_DOCUMENTS.match(text, at)
    return space.end() if space else at


def _has_required(line: Any) -> bool:
    return isinstance(line, dict) and all(name in line for name in _REQUIRED)


def _complete(line: Any) -> str | None:
    """Adds the fields that a line may lack. Returns what is wrong with it, if anything."""
    if not _has_required(line):
        if isinstance(line, dict) and "records_sha256" in line:
            return "is a manifest; give the file of its records, or put both in one folder"
        lacking = [name for name in _REQUIRED if not isinstance(line, dict) or name not in line]
        return f"has no {', '.join(lacking)}; record lines are what `reservoird sample` prints without --values"
    if type(line["weight"]) not in (int, float) or not 0 <= line["weight"] < 1e308:
        return "has a weight that is not a number of records"
    for name in ("partition", "offset", "timestamp", "size"):
        number = line.setdefault(name, None)
        if type(number) is float and number.is_integer():  # as pandas writes a column that has a null
            number = line[name] = int(number)
        is_optional = name in ("timestamp", "size")
        if not (type(number) is int and 0 <= number < 2**63) and not (number is None and is_optional):
            return f'has no whole number from 0 up in "{name}"'
    for side in ("key", "value"):
        payload = line.setdefault(side, None)
        encoding = line.setdefault(f"{side}_encoding", None if payload is None else "json")
        if not _fits(payload, encoding):
            return f"has a {side} that does not fit its {side}_encoding"
    headers = line["headers"] = line.get("headers") or []
    if not (isinstance(headers, list) and all(map(_is_header, headers))):
        return "has headers that are not a list of name, value and encoding"
    return None if isinstance(line.setdefault("topic", ""), str) else "has a topic that is not text"


def _is_header(header: Any) -> bool:
    has_fields = isinstance(header, dict) and isinstance(header.get("name"), str) and "value" in header
    return has_fields and _fits(header["value"], header.setdefault("encoding", "text"))


def _fits(payload: Any, encoding: Any) -> bool:
    if encoding == "base64":
        try:
            base64.b64decode(payload, validate=True)
        except (ValueError, TypeError):
            return False
    return isinstance(payload, str) if encoding in ("text", "base64") else isinstance(encoding, str | None)
