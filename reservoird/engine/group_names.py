"""The name under which a snapshot shows a group.

State names a group by its text whenever the bytes are valid UTF-8, as those of the 64-bit key 100 are. That name is
part of the stored format: it decides which groups overflow, and it addresses random draws. A snapshot shows such bytes
in base64, so the name is translated when the groups are merged.
"""

import json
import re
from collections.abc import Callable

from reservoird.engine.sampler_spec import SamplerSpec
from reservoird.formats.display import base64_if_binary
from reservoird.records.paths import PAYLOADS
from reservoird.records.record import Record
from reservoird.records.scalars import canonical

_ESCAPED_CONTROL = re.compile(rb"\\(?:u00|b|f)")


def shown_name(spec: SamplerSpec, group: bytes, any_record: Callable[[], Record | None]) -> bytes:
    """Returns the group's name for a snapshot.

    `any_record` returns one of the group's records, if it holds any. The record tells raw bytes from a decoded string.
    """
    paths = spec.settings.per
    if not (_ESCAPED_CONTROL.search(group) and any(map(spec.codec.may_be_binary, paths))):
        return group
    record = any_record()
    parts = json.loads(group) if len(paths) > 1 else [json.loads(group)]
    for place, path in enumerate(paths):
        if spec.codec.may_be_binary(path):
            payload = getattr(record, path.root) if record and path.root in PAYLOADS else None
            parts[place] = base64_if_binary(parts[place], payload)
    return canonical(parts if len(paths) > 1 else parts[0])
