"""The reference in docs/config.md, made from the config's types. `python -m tests.reference` rewrites it."""

import json

import msgspec
from msgspec import inspect as types

from reservoird.config.model import Config
from reservoird.config.plain import plain
from reservoird.samplers.settings import Settings
from tests.support import ROOT

PAGE = ROOT / "docs/config.md"
MARK = "<!-- The rest is written by `python -m tests.reference`. -->\n"
_WORDS = {
    "Address": "address",
    "BucketUrl": "URL",
    "Endpoint": "URL",
    "ByteSize": "size",
    "Duration": "duration",
    "Measure": "[measure](measures.md)",
    "MeasureName": "name",
    "Moment": "moment",
    "Name": "name",
    "Path": "path",
    "Period": "duration above 0",
    "TimeFormat": "[time format](times.md)",
    "TimeZone": "[time zone](times.md)",
    "Properties": "Kafka properties",
    "Regex": "regular expression",
    "RulePath": "path",
    "SchemaFile": "file",
    "Secret": "secret",
    "Urls": "URL",
    "SchemaIds": "ids",
    types.BoolType: "`true` or `false`",
    types.FloatType: "number",
    types.IntType: "whole number",
    types.StrType: "text",
}
_SHARED = {field.encode_name for field in msgspec.structs.fields(Settings)}


def page():
    """The page as it should be."""
    sections = dict(_sections(types.type_info(Config), ""))
    return PAGE.read_text("utf-8").partition(MARK)[0] + MARK + "".join(sections.values())


def _sections(shape, setting):
    """(title, text) for each struct at or under the shape."""
    for option in _options(shape):
        if isinstance(option, types.DictType):
            key = "NAME" if _kind(option.key_type) == "name" else "PATH"
            yield from _sections(option.value_type, f"{setting}.{key}")
        elif isinstance(option, types.VarTupleType):
            yield from _sections(option.item_type, f"{setting}[]")
        elif isinstance(option, types.StructType):
            fields = option.fields
            if issubclass(option.cls, Settings):
                shared = [field for field in fields if field.encode_name in _SHARED]
                yield from _table(f"`{setting}`", "Every type of sampler takes these.", shared, setting)
                fields = [field for field in fields if field not in shared]
            title = f"`{setting}`" if setting else "The top level"
            if option.tag:
                title = f"`{setting.rpartition('.')[0].rpartition('.')[2]}` of `type: {option.tag}`"
            if option.cls.__name__ == "SchemaRegistry" and "." in setting:
                continue  # an output's is like the source's
            rest = getattr(option.cls, "other_keys", None)
            yield from _table(title, option.cls.__doc__.split("\n")[0], fields, setting, rest)


def _table(title, about, fields, setting, rest=None):
    rows = [
        (
            "any other" if field.name == rest else f"`{field.encode_name}`",
            _kind(field.type),
            _default(field),
            _description(field.type),
        )
        for field in fields
    ]
    lines = [f"| {' | '.join(row)} |\n" for row in [("setting", "takes", "default", "meaning"), ("---",) * 4, *rows]]
    yield title, f"\n### {title}\n\n{about}\n\n{''.join(lines)}"
    for field in fields:
        yield from _sections(field.type, f"{setting}.{field.encode_name}".lstrip("."))


def _options(shape):
    if isinstance(shape, types.Metadata):
        return _options(shape.type)
    if isinstance(shape, types.UnionType):
        return [option for each in shape.types for option in _options(each)]
    return [] if isinstance(shape, types.NoneType) else [shape]


def _kind(shape):
    first, *others = _options(shape)
    if isinstance(first, types.StructType):
        return "settings"
    if others:
        return "value"
    if isinstance(first, types.DictType):
        return f"{_kind(first.key_type)}: {_kind(first.value_type)}"
    if isinstance(first, types.VarTupleType):
        return f"list, each: {_kind(first.item_type)}"
    if isinstance(first, types.LiteralType):
        return ", ".join(f"`{value}`" for value in first.values)
    signs = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
    bounds = [(sign, getattr(first, name, None)) for name, sign in signs.items()]
    limits = [f"{sign} {bound:,}" for sign, bound in bounds if bound is not None and abs(bound) < 2**62]
    return ", ".join([_WORDS[first.cls.__name__ if isinstance(first, types.CustomType) else type(first)], *limits])


def _default(field):
    if field.required:
        return "required"
    if field.default in (msgspec.NODEFAULT, msgspec.UNSET, None, ()) or isinstance(field.default, msgspec.Struct):
        return ""
    value = plain(field.default)
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _description(shape):
    if isinstance(shape, types.Metadata):
        return (shape.extra_json_schema or {}).get("description", "")
    if isinstance(shape, types.UnionType):
        return next(filter(None, map(_description, shape.types)), "")
    return shape.cls.__doc__.split("\n")[0] if isinstance(shape, types.StructType) else ""
