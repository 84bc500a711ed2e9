"""The base of the config's structs."""

from collections.abc import Iterator
from typing import TypeAlias

import msgspec

Found: TypeAlias = Iterator[tuple[str, str]]  # mistakes in one part of the config: (setting below the part, message)


class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The base of the config's structs: frozen, and with no unknown settings."""
