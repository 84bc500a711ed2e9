"""A registered schema, and what reading under one means."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np

from reservoird.formats.display import Shown, is_strict_json
from reservoird.formats.framing import Frame
from reservoird.records.paths import BROKEN, Steps
from reservoird.records.redaction_scope import Scope

Hash: TypeAlias = Callable[[Any], str]
_encode = msgspec.json.Encoder(decimal_format="number").encode


class Schema(NamedTuple):
    kind: str  # AVRO, PROTOBUF or JSON, as the registry names them
    text: str
    references: tuple["Reference", ...] = ()
    compiled: str | None = None  # Protobuf's descriptor in base64, if the registry gives that too


class Reference(NamedTuple):
    name: str
    subject: str
    schema: Schema


class Reader(ABC):
    """Of one schema, for any thread. The constructor raises if the schema cannot be used."""

    encoding: str

    @abstractmethod
    def decode(self, body: bytes) -> Any:
        """What JSON would hold, with Decimal and bytes besides; or BROKEN."""

    @abstractmethod
    def redact(self, body: bytes, scope: Scope, hashed: Hash) -> bytes:
        """Under the same schema. Raises Unredactable."""

    @abstractmethod
    def columns(self, bodies: Sequence[bytes], paths: Sequence[Steps]) -> dict[Steps, list[Any]]:
        """What each path finds in each body's `decode`."""

    def show(self, body: bytes) -> Shown | None:
        try:
            text = b"" if (value := self.decode(body)) is BROKEN else _encode(_finite(value))
        except RecursionError:
            return None
        return Shown(text, self.encoding) if is_strict_json(text) else None


class Framed(NamedTuple):
    frame: Frame
    reader: Reader


def _finite(value: Any) -> Any:
    """JSON has no numbers for NaN and infinity, so they become text."""
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def shortest(single: float) -> float:
    """A 32-bit float with the digits that it was probably given: 0.1, not 0.10000000149."""
    return float(str(np.float32(single)))
