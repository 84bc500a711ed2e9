"""Adapts a .proto text that Java's serializer registered, so that protoc accepts it."""

import re
from dataclasses import dataclass, field

_TOKEN = re.compile(r"""//[^\n]*|/\*.*?\*/|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|[\w.]+|\S""", re.DOTALL)
_DEPTH = {"{": 1, "[": 1, "(": 1, "}": -1, "]": -1, ")": -1}


@dataclass
class Declared:
    """A message as the text declares it, or the file itself."""

    messages: dict[str, "Declared"] = field(default_factory=dict)  # in the text's order
    is_map_entry: bool = False


def outline(text: str) -> tuple[str, Declared]:
    """Returns a text that protoc accepts, with the same lines, and the messages that it declares.

    Java's serializer spells a map as a message with `option map_entry = true`, and uses custom options without
    importing their file. Both kinds of option are blanked. A custom option never changes how a message is parsed.
    """
    matches = [each for each in _TOKEN.finditer(text) if not each[0].startswith(("//", "/*"))]
    tokens, blanked, file = [each[0] for each in matches], set[int](), Declared()
    scopes: list[Declared | None] = [file]
    at = 0
    while at < len(tokens):
        token, end, scope = tokens[at], at, scopes[-1]
        if token == "option" and (at == 0 or tokens[at - 1] in (";", "{", "}")):
            end = _next(tokens, at, (";",))
            option = tokens[at + 1 : end]
            if scope and option == ["map_entry", "=", "true"]:
                scope.is_map_entry = True
            if _is_custom(option) or option[:2] == ["map_entry", "="]:
                blanked.update(range(at, end + 1))
        elif token == "[":
            end = _next(tokens, at + 1, ("]",))
            blanked.update(_custom_field_options(tokens, at, end))
        elif token == "{":
            is_message = scope is not None and at > 1 and tokens[at - 2] == "message"
            scopes.append(scope.messages.setdefault(tokens[at - 1], Declared()) if scope and is_message else None)
        elif token == "}" and len(scopes) > 1:
            scopes.pop()
        at = end + 1
    characters = list(text)
    for match in (each for place, each in enumerate(matches) if place in blanked):
        characters[match.start() : match.end()] = " " * len(match[0])
    return "".join(characters), file


def _next(tokens: list[str], start: int, wanted: tuple[str, ...]) -> int:
    """The place of the first wanted token outside any brackets, or else the end."""
    depth = 0
    for at in range(start, len(tokens)):
        if depth == 0 and tokens[at] in wanted:
            return at
        depth += _DEPTH.get(tokens[at], 0)
    return len(tokens)


def _is_custom(option: list[str]) -> bool:
    return "=" in option and "(" in option[: option.index("=")]


def _custom_field_options(tokens: list[str], opening: int, closing: int) -> set[int]:
    """The places to blank in a list such as `[default = 1, (custom) = 2]`."""
    kept: list[int] = []
    start = opening + 1
    while start < closing:
        end = _next(tokens, start, (",", "]"))
        if not _is_custom(tokens[start:end]):
            kept += range(start, end + 1)
        start = end + 1
    return set(range(opening, closing + 1)) - ({opening, *kept[:-1], closing} if kept else set())
