"""Parses YAML into a tree of nodes that know their line numbers.

Scalars stay text here. The model decides what they mean, so that YAML 1.1 never turns `NO` into false.
"""

import re
from dataclasses import dataclass, field
from typing import Any

import yaml

from reservoird.config.text_file import Unreadable

_DEEPEST = 32
_MOST_NODES = 100_000
_CHARACTERS_A_NODE = 100  # a long text counts as many, or aliases could multiply it
_NO_BREAK = "holds a no-break space, often from pasting; use ordinary spaces"


@dataclass(slots=True)
class Node:
    """One YAML value: a scalar (`text`), a list (`items`) or a mapping (`members`). The Converter reads these."""

    line: int
    text: str | None = None
    bare: bool = False  # a scalar without quotes
    items: "list[Node] | None" = None
    members: "dict[str, tuple[int, Node]] | None" = None  # name: (the name's line, the value)
    repeats: list[tuple[str, int]] = field(default_factory=list)  # names given again, with their lines
    weight: int = 1  # nodes at and below this one, aliases expanded

    @property
    def is_null(self) -> bool:
        return self.bare and self.text in ("", "~", "null", "Null", "NULL")


def parse(text: str) -> Node:
    text = re.sub(r"\r\n?", "\n", text)
    if odd := re.search("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffe\uffff]", text):
        raise Unreadable(text.count("\n", 0, odd.start()) + 1, f"holds the control character U+{ord(odd[0]):04X}")
    if pasted := re.search(r"^[ -]*+(?:[\w.-]++:)?\xa0", text, re.MULTILINE):  # YAML would take it for a letter
        raise Unreadable(text.count("\n", 0, pasted.start()) + 1, _NO_BREAK)
    builder = _Builder()
    try:
        for event in yaml.parse(text, Loader=getattr(yaml, "CBaseLoader", yaml.BaseLoader)):
            builder.take(event)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 0
        raise Unreadable(line, _explain(error, text.split("\n")[line - 1 : line])) from None
    except yaml.YAMLError:
        raise Unreadable(0, "is not YAML") from None
    if builder.root is None:
        raise Unreadable(1, "is empty; a config needs kafka.bootstrap.servers and topics")
    return builder.root


def _explain(error: yaml.MarkedYAMLError, lines: list[str]) -> str:
    """Words a syntax error. The parser's own message is not used, since it quotes a line that may hold a password."""
    line = "".join(lines)
    if "\t" in line[: len(line) - len(line.lstrip(" \t-"))] or "tab" in (error.problem or "").split():
        return "is indented with a tab, which YAML forbids; use spaces"
    if "\xa0" in line:
        return _NO_BREAK
    if line.startswith("```"):
        return "has a Markdown fence (```); remove it"
    message = f"is not valid YAML: {error.problem}"
    if error.context and error.context_mark:
        message += f" ({error.context} from line {error.context_mark.line + 1})"
    if "flow" in (error.context or "") and re.search(r"\$\{|\w\[", line):
        message += "; inside {...} and [...], put quotes around ${VAR} and around paths with brackets"
    elif "cannot start" in (error.problem or "") and re.search(r":\s+%", line):
        message += '; put quotes around a value that starts with "%"'
    return message


class _Builder:
    """Builds nodes from the parser's events, so that a file that is too deep or too large is refused early."""

    def __init__(self) -> None:
        self.root: Node | None = None
        self._anchors: dict[str, Node] = {}
        self._open: list[tuple[Any, list[Node]]] = []
        self._count = 0

    def take(self, event: Any) -> None:
        line = event.start_mark.line + 1
        if (tag := getattr(event, "tag", None)) and not tag.startswith("tag:yaml.org,2002:"):
            raise Unreadable(line, 'has a value that starts with "!", which YAML reads as a tag; put it in quotes')
        if isinstance(event, yaml.CollectionStartEvent):
            if len(self._open) >= _DEEPEST:
                raise Unreadable(line, f"is nested more than {_DEEPEST} levels deep")
            self._open.append((event, []))
        elif isinstance(event, yaml.CollectionEndEvent):
            start, children = self._open.pop()
            node = Node(start.start_mark.line + 1, weight=1 + sum(child.weight for child in children))
            if isinstance(start, yaml.MappingStartEvent):
                _fill_mapping(node, children)
            else:
                node.items = children
            self._place(node, start.anchor, 1)
        elif isinstance(event, yaml.ScalarEvent):
            bare = not event.style and event.tag != "tag:yaml.org,2002:str"
            weight = 1 + len(event.value) // _CHARACTERS_A_NODE
            self._place(Node(line, text=event.value, bare=bare, weight=weight), event.anchor, weight)
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise Unreadable(line, 'has an alias with no anchor before it; quote a value that starts with "*"')
            self._place(self._anchors[event.anchor], None, self._anchors[event.anchor].weight)

    def _place(self, node: Node, anchor: str | None, cost: int) -> None:
        self._count += cost
        if self._count > _MOST_NODES:
            raise Unreadable(node.line, f"has more than {_MOST_NODES:,} values once its aliases are expanded")
        if anchor:
            self._anchors[anchor] = node
        if self._open:
            self._open[-1][1].append(node)
        elif not node.is_null:
            if self.root is not None:
                raise Unreadable(node.line, "holds a second YAML document; a config is one")
            self.root = node


def _fill_mapping(node: Node, children: list[Node]) -> None:
    own: dict[str, tuple[int, Node]] = {}
    merged: dict[str, tuple[int, Node]] = {}
    for name, value in zip(children[::2], children[1::2], strict=True):
        if name.text is None:
            raise Unreadable(name.line, "has a list or a mapping where a name belongs")
        if name.text == "<<" and name.bare:
            for source in [value] if value.items is None else value.items:
                if source.members is None:
                    raise Unreadable(name.line, '"<<" merges mappings only')
                merged.update({key: member for key, member in source.members.items() if key not in merged})
                node.repeats += source.repeats
        elif name.text in own:
            node.repeats.append((name.text, name.line))
        else:
            own[name.text] = (name.line, value)
    node.members = merged | own
