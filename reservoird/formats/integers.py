"""The formats `long` and `int`: signed and big-endian, as Kafka's serializers write them."""

from collections.abc import Sequence
from typing import Any

from reservoird.formats.base import Hash, Reader
from reservoird.records.paths import BROKEN, Steps, walk
from reservoird.records.redaction_rules import MASK, Unredactable
from reservoird.records.redaction_scope import Scope

WIDTHS = {"long": 8, "int": 4}


class IntegerReader(Reader):
    """The Reader for the formats `long` and `int`."""

    def __init__(self, encoding: str) -> None:
        self.encoding = encoding
        self._width = WIDTHS[encoding]

    def decode(self, body: bytes) -> Any:
        return int.from_bytes(body, signed=True) if len(body) == self._width else BROKEN

    def columns(self, bodies: Sequence[bytes], paths: Sequence[Steps]) -> dict[Steps, list[Any]]:
        numbers = list(map(self.decode, bodies))
        return {steps: [walk(number, steps) for number in numbers] if steps else numbers for steps in paths}

    def redact(self, body: bytes, scope: Scope, hashed: Hash) -> bytes:
        """Returns text, since a number cannot hold a mask or a hash."""
        if not scope.action:
            raise Unredactable("it has no fields, though the rules name some")
        number = self.decode(body)
        return (hashed(body if number is BROKEN else number) if scope.action == "hash" else MASK).encode()
