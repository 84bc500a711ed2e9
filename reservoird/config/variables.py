"""`${VAR}`, `${VAR:-default}` and `${file:PATH}`. They are replaced after parsing, so a value cannot add YAML."""

import re
from collections.abc import Mapping
from pathlib import Path

from reservoird.config.text_file import FileProblem, Unreadable, locate, read_text

_REFERENCE = re.compile(r"\$\$\{|\$\{([^}]*)(\}?)")
_VARIABLE = re.compile(r"([A-Za-z_][A-Za-z0-9_]*)(?::-(.*))?", re.DOTALL)


def substitute(text: str, environment: Mapping[str, str], folder: Path) -> str:
    def replace(reference: re.Match[str]) -> str:
        inside = reference[1]
        if inside is None:
            return "${"
        if reference[2] and inside.startswith("file:"):
            return _read(locate(folder, inside.removeprefix("file:")))
        variable = _VARIABLE.fullmatch(inside)
        if not variable or not reference[2] or "${" in inside:
            raise ValueError('expected ${VAR}, ${VAR:-default} or ${file:PATH}; write "$${" for a plain "${"')
        name, default = variable.groups()
        if default is not None:
            return environment.get(name) or default
        if name not in environment:
            raise ValueError(f"the variable {name} is not set; set it, or give a default with ${{{name}:-default}}")
        return environment[name]

    return _REFERENCE.sub(replace, text)


def _read(path: Path) -> str:
    warnings: list[FileProblem] = []
    try:
        text = read_text(path, warnings)
    except Unreadable as error:
        raise ValueError(f"{path} {error.problem.message}") from None
    if warnings:  # a guess at a secret's encoding would only fail later, and less clearly
        raise ValueError(f"{path} is not UTF-8 text")
    return text.rstrip("\r\n")
