"""The interface that every format's reader implements, and the schema that one is built from."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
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
    """A schema as the registry returns it, with all the schemas that it refers to."""

    kind: str  # AVRO, PROTOBUF or JSON, as the registry names them
    text: str
    references: tuple["Reference", ...] = ()
    compiled: str | None = None  # Protobuf's descriptor in base64, if the registry gives that too


class Reference(NamedTuple):
    """A schema that another imports, with the name that it is imported by."""

    name: str
    subject: str
    schema: Schema


class Reader(ABC):
    """Decodes and redacts the payloads of one schema or format. The Codec picks one for each payload.

    Any thread may call it. A body is a payload without its schema id. The constructor raises if the schema cannot be
    used.
    """

    encoding: str

    @abstractmethod
    def decode(self, body: bytes) -> Any:
        """Returns the body as JSON-like values, which may include Decimal and bytes; or BROKEN."""

    @abstractmethod
    def redact(self, body: bytes, scope: Scope, hashed: Hash) -> bytes:
        """Returns the redacted body, encoded under the same schema. Raises Unredactable."""

    @abstractmethod
    def columns(self, bodies: Sequence[bytes], paths: Sequence[Steps]) -> dict[Steps, list[Any]]:
        """Returns each path's value in each body. The result must equal walking the path through `decode`."""

    def schema_of(self, body: bytes) -> Hashable | None:
        """Returns what gives the body's fields their types: AvroTypes, or the descriptor of a Protobuf message."""
        return None

    def show(self, body: bytes) -> Shown | None:
        """Returns the body as it appears in a snapshot, or None if it cannot be decoded."""
        try:
            text = b"" if (value := self.decode(body)) is BROKEN else _encode(_finite(value))
        except RecursionError:
            return None
        return Shown(text, self.encoding) if is_strict_json(text) else None


class Framed(NamedTuple):
    """A payload split into its schema id and body, with the reader for that schema."""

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
