"""Settings as plain JSON values, spelled as in a config."""

from typing import Any

import msgspec

from reservoird.common.units import Typed


def plain(value: Any, defaults: bool = False) -> Any:
    """Converts settings to JSON values.

    Those at their default are left out unless `defaults` is set, so that adding a setting changes no fingerprint.
    """
    if isinstance(value, msgspec.Struct):
        return {
            field.encode_name: plain(item, defaults)
            for field in msgspec.structs.fields(value)
            if (item := getattr(value, field.name)) is not msgspec.UNSET and (defaults or item != _default(field))
        }
    if isinstance(value, dict):
        return {str(name): plain(item, defaults) for name, item in value.items()}
    if isinstance(value, tuple):
        return [plain(item, defaults) for item in value]
    return str(value) if isinstance(value, Typed) else value


def _default(field: msgspec.structs.FieldInfo) -> Any:
    return field.default if field.default_factory is msgspec.NODEFAULT else field.default_factory()
