"""Turns a document into the typed model, gathering every problem on the way."""

import json
from collections.abc import Callable
from typing import Any, Final

from msgspec import inspect as types

from reservoird.common.suggest import did_you_mean
from reservoird.common.units import Typed
from reservoird.config.document import Node
from reservoird.config.parse_scalar import parse_as, parse_choice
from reservoird.config.text_file import FileProblem
from reservoird.config.values import Properties, is_secret_property, split_property
from reservoird.decoding.conditions import parse_operand

INVALID: Final = object()
_CURLY_QUOTES = frozenset("\u2018\u2019\u201c\u201d\u201e")
_MOST_PROBLEMS = 200
_MOST_PROPERTIES = 300


def _bare(shape: Any) -> Any:
    return _bare(shape.type) if isinstance(shape, types.Metadata) else shape


def _join(setting: str, name: str) -> str:
    return f"{setting}.{name}" if setting else name


def _without_value(name: str) -> str:
    """A wrong separator joins a value to its setting's name, and the value may be a secret."""
    proper = split_property(name)[0]
    return proper if is_secret_property(proper) or "key" in proper else name.split(":")[0]


class Converter:
    """Builds the settings from a parsed document, for the loader. It collects every problem instead of raising.

    A part that has a problem becomes INVALID, and so does everything that holds it. A `shape` is msgspec's description
    of a type, and a `setting` is a full name such as `topics[0].name`.
    """

    def __init__(self, expand: Callable[[str], str]) -> None:
        """`expand` replaces references such as `${VAR}` in a value."""
        self.problems: list[FileProblem] = []
        self.lines: dict[str, int] = {}
        self.built: dict[str, Any] = {}  # every valid part, by setting
        self._expand = expand

    @property
    def has_seen_enough(self) -> bool:
        return len(self.problems) >= _MOST_PROBLEMS

    def fail(self, line: int, setting: str, message: str) -> Any:
        self.problems.append(FileProblem(line, setting, message))
        return INVALID

    def line_of(self, setting: str) -> int:
        """Returns the setting's line or, if the file does not have it, that of the nearest setting above it."""
        while setting and setting not in self.lines:
            setting = setting[: max(setting.rfind("."), setting.rfind("["), 0)]
        return self.lines.get(setting, 1)

    def convert(self, node: Node, shape: Any, setting: str) -> Any:
        if self.has_seen_enough:
            return INVALID
        self.lines.setdefault(setting, node.line)
        value = self._convert(node, _bare(shape), setting)
        if value is not INVALID:
            self.built[setting] = value
        return value

    def _convert(self, node: Node, shape: Any, setting: str) -> Any:
        if isinstance(shape, types.UnionType):
            return self._union(node, [_bare(option) for option in shape.types], setting)
        if isinstance(shape, types.StructType):
            return self._tagged(node, [shape], setting) if shape.tag else self._struct(node, shape, setting)
        if isinstance(shape, types.DictType):
            return self._dict(node, shape, setting)
        if isinstance(shape, types.VarTupleType):
            return self._tuple(node, shape, setting)
        if isinstance(shape, types.CustomType) and shape.cls is Properties:
            return self._properties(node, setting)
        secret = isinstance(shape, types.CustomType) and issubclass(shape.cls, Typed) and shape.cls.is_secret
        return self._scalar(node, setting, lambda text: parse_as(text, shape), secret)

    def _scalar(self, node: Node, setting: str, parse: Callable[[str], Any], secret: bool = False) -> Any:
        if node.text is None:
            found = "a mapping" if node.items is None else "a list"
            return self.fail(node.line, setting, f"expected a single value, not {found}")
        if node.bare and node.text[:1] in _CURLY_QUOTES and node.text[-1:] in _CURLY_QUOTES:
            return self.fail(node.line, setting, 'is in curly quotes, which would be part of it; use "straight" ones')
        if node.bare and not node.text:
            return self.fail(node.line, setting, 'has no value; one that starts with "#" needs quotes')
        try:
            text = self._expand(node.text)
        except ValueError as error:
            return self.fail(node.line, setting, str(error))
        try:
            return parse(text)
        except ValueError as error:
            # The text as typed: what a variable holds may be a secret.
            got = "" if secret else f"got {json.dumps(node.text[:80], ensure_ascii=False)}: "
            return self.fail(node.line, setting, f"{got}{error}")

    def _union(self, node: Node, options: list[Any], setting: str) -> Any:
        others = [option for option in options if not isinstance(option, types.NoneType)]
        is_operand = len(others) > 1 and not isinstance(others[0], types.StructType)
        if node.is_null and len(others) < len(options) and (node.text or not is_operand):
            return None
        if is_operand:
            booleans = any(isinstance(option, types.BoolType) for option in others)
            return self._scalar(node, setting, lambda text: parse_operand(text, booleans) if node.bare else text)
        return self._tagged(node, others, setting) if len(others) > 1 else self._convert(node, others[0], setting)

    def _members(self, node: Node, setting: str) -> dict[str, tuple[int, Node]] | None:
        if node.is_null:
            return {}
        if node.members is None:
            self.fail(node.line, setting, f"expected `name: value` pairs, not {'a list' if node.items else 'a value'}")
            return None
        for name, line in node.repeats:
            self.fail(line, setting, f'"{name}" is repeated; it is first given on line {node.members[name][0]}')
        for name, (line, _) in node.members.items():
            self.lines[_join(setting, name)] = line
        return node.members

    def _tagged(self, node: Node, options: list[Any], setting: str) -> Any:
        by_tag = {option.tag: option for option in options}
        if node.members is None or "type" not in node.members:
            if not node.is_null and self._members(node, setting) is None:
                return INVALID
            return self.fail(self.lines[setting], setting, f'"type" is required: one of {", ".join(by_tag)}')
        tag = self._scalar(
            node.members["type"][1], _join(setting, "type"), lambda text: parse_choice(text, list(by_tag))
        )
        return INVALID if tag is INVALID else self._struct(node, by_tag[tag], setting)

    def _struct(self, node: Node, shape: Any, setting: str) -> Any:
        if node.members is None and (shorthand := getattr(shape.cls, "shorthand", None)):
            node = Node(node.line, members={shorthand["scalar" if node.items is None else "list"]: (node.line, node)})
        members = self._members(node, setting)
        if members is None:
            return INVALID
        fields = {field.encode_name: field for field in shape.fields}
        values, hints = {}, ""
        if rest := fields.pop(getattr(shape.cls, "other_keys", ""), None):
            others = {name: member for name, member in members.items() if name not in fields}
            values[rest.name] = self._dict(Node(node.line, members=others), rest.type, setting)
            members = {name: member for name, member in members.items() if name in fields}
        for name, (line, child) in members.items():
            if self.has_seen_enough:
                return INVALID
            if name in fields:
                values[fields[name].name] = self.convert(child, fields[name].type, _join(setting, name))
            elif name != shape.tag_field and not (name.startswith("x-") and not setting):  # x- holds anchors
                hint = did_you_mean(name, fields)
                hints += hint if "?" in hint else ""
                self.fail(line, setting, f'unknown setting "{_without_value(name)[:80]}"{hint}')
        for name, field in fields.items():
            if field.required and name not in members:
                values[field.name] = INVALID
                if f'"{name}"' not in hints:
                    self.fail(self.lines[setting], setting, f'"{name}" is required')
        return INVALID if any(value is INVALID for value in values.values()) else shape.cls(**values)

    def _dict(self, node: Node, shape: Any, setting: str) -> Any:
        members = self._members(node, setting)
        if members is None:
            return INVALID
        if shape.min_length and not members:
            return self.fail(node.line, setting, "needs at least one entry")
        if shape.max_length and len(members) > shape.max_length:
            message = f"has {len(members):,} entries; the most is {shape.max_length:,}"
            return self.fail(self.lines[setting], setting, message)
        values, valid = {}, True
        for name, (line, child) in members.items():
            key = self._convert(Node(line, text=name), _bare(shape.key_type), setting)
            if key is not INVALID and key in values:
                self.fail(line, setting, f'"{name}" is repeated, in another spelling')
            values[key] = self.convert(child, shape.value_type, _join(setting, name))
            valid = valid and key is not INVALID and values[key] is not INVALID
        return values if valid else INVALID

    def _tuple(self, node: Node, shape: Any, setting: str) -> Any:
        if node.members is not None:
            return self.fail(node.line, setting, 'expected a list; start each entry with "- "')
        items = node.items if node.items is not None else [] if node.is_null else [node]
        if shape.min_length and not items:
            return self.fail(node.line, setting, "needs at least one entry")
        values = tuple(self.convert(item, shape.item_type, f"{setting}[{n}]") for n, item in enumerate(items))
        return INVALID if any(value is INVALID for value in values) else values

    def _properties(self, node: Node, setting: str) -> Any:
        """Converts Kafka properties, joining lists with commas. Their names are checked later, by the Kafka client."""
        members = self._members(node, setting)
        if members is None:
            return INVALID
        if len(members) > _MOST_PROPERTIES:
            return self.fail(self.lines[setting], setting, f"has more than {_MOST_PROPERTIES} properties")
        values: dict[str, Any] = {}
        secret_on = 0
        for name, (line, child) in members.items():
            proper, joined = split_property(name)
            values[name] = INVALID
            if line == secret_on and child.is_null:  # this name is the rest of the secret
                self.fail(line, setting, "inside {...}, a value that holds a comma needs quotes")
            elif joined:
                self.fail(line, _join(setting, proper), "expected `name: value`, with a colon and a space between")
            elif child.members is not None:
                self.fail(line, _join(setting, name), "write each property's whole name, such as sasl.username")
            else:
                items = [child] if child.items is None else child.items
                parts = [self._scalar(item, _join(setting, name), str, secret=True) for item in items]
                values[name] = INVALID if INVALID in parts else ",".join(parts)
            secret_on = line if is_secret_property(proper) else secret_on
        valid = Properties({name: value for name, value in values.items() if value is not INVALID})
        valid.is_whole = len(valid) == len(values)
        self.built[setting] = valid  # so that the rest can be checked now too
        return valid if valid.is_whole else INVALID
