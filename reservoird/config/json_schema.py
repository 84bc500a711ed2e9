"""The config's JSON Schema."""

from typing import Any

import msgspec

from reservoird.config.model import Config
from reservoird.config.plain import plain

_NUMBER_AS_TEXT = {"type": "string", "pattern": r"^[0-9][0-9_.]*([eE][-+]?[0-9]+| ?%)$"}  # 1e3 and 1%
_VARIABLE = {"type": "string", "pattern": r"\$\{"}


def json_schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **_describe(msgspec.inspect.type_info(Config))}


def _describe(shape: Any) -> dict[str, Any]:
    """Returns one type's schema. msgspec's generator cannot show our short forms, or the defaults of our types."""
    kinds = msgspec.inspect
    if isinstance(shape, kinds.Metadata):
        return _describe(shape.type) | (shape.extra_json_schema or {})
    if isinstance(shape, kinds.CustomType):
        return dict(shape.cls.schema)  # type: ignore[attr-defined]
    if isinstance(shape, kinds.UnionType):
        return {"anyOf": [_describe(option) for option in shape.types]}
    if isinstance(shape, kinds.StructType):
        return _struct(shape)
    if isinstance(shape, kinds.DictType):
        sizes = {"minProperties": shape.min_length, "maxProperties": shape.max_length}
        parts = {"propertyNames": _describe(shape.key_type), "additionalProperties": _describe(shape.value_type)}
        return {"type": "object", **parts, **_given(sizes)}
    if isinstance(shape, kinds.VarTupleType):
        item = _describe(shape.item_type)
        array = {"type": "array", "items": item, **_given({"minItems": shape.min_length})}
        return array if item.get("type") == "object" else {"anyOf": [array, item]}
    if isinstance(shape, kinds.IntType | kinds.FloatType):
        bounds = {"minimum": shape.ge, "exclusiveMinimum": shape.gt, "maximum": shape.le, "exclusiveMaximum": shape.lt}
        number = {"type": "integer" if isinstance(shape, kinds.IntType) else "number", **_given(bounds)}
        return {"anyOf": [number, _NUMBER_AS_TEXT, _VARIABLE]}
    if isinstance(shape, kinds.LiteralType):
        return {"anyOf": [{"enum": list(shape.values)}, _VARIABLE]}
    if isinstance(shape, kinds.BoolType):
        return {"anyOf": [{"type": "boolean"}, _VARIABLE]}
    return {"type": "null" if isinstance(shape, kinds.NoneType) else "string"}


def _given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _struct(shape: Any) -> dict[str, Any]:
    properties: dict[str, Any] = {"type": {"const": shape.tag}} if shape.tag else {}
    required = list(properties) + [field.encode_name for field in shape.fields if field.required]
    for field in shape.fields:
        properties[field.encode_name] = _describe(field.type)
        if field.default not in (msgspec.NODEFAULT, msgspec.UNSET, None, ()):
            properties[field.encode_name]["default"] = plain(field.default)
    rest = properties.pop(getattr(shape.cls, "other_keys", ""), {})
    schema = {
        "title": shape.cls.__name__.removesuffix("Settings"),
        "description": shape.cls.__doc__,
        "type": "object",
        "properties": properties,
        "required": required,
        "additionalProperties": rest.get("additionalProperties", False),
    }
    if shape.cls is Config:
        schema["patternProperties"] = {"^x-": {"description": "Ignored: a place for YAML anchors."}}
    short = [properties[name] for name in getattr(shape.cls, "shorthand", {}).values()]
    return {"anyOf": [schema, *short]} if short else schema
