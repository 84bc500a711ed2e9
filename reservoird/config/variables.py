"""`${VAR}`, `${VAR:-default}` and `${file:PATH}`. They are replaced after parsing, so a value cannot add YAML."""

import re
from collections.abc import Mapping
from pathlib import Path

_REFERENCE = re.compile(r"\$\$\{|\$\{([^}]*)(\}?)")
_VARIABLE = re.compile(r"([A-Za-z_][A-Za-z0-9_]*)(?::-(.*))?", re.DOTALL)


def substitute(text: str, environment: Mapping[str, str], folder: Path) -> str:
    def replace(reference: re.Match[str]) -> str:
        inside = reference[1]
        if inside is None:
            return "${"
        if reference[2] and inside.startswith("file:"):
            return _read(folder / inside.removeprefix("file:"))
        variable = _VARIABLE.fullmatch(inside)
        if not variable or not reference[2]:
            raise ValueError('expected ${VAR}, ${VAR:-default} or ${file:PATH}; write "$${" for a plain "${"')
        name, default = variable.groups()
        if default is not None:
            return environment.get(name) or default
        if name not in environment:
            raise ValueError(f"the variable {name} is not set; set it, or give a default with ${{{name}:-default}}")
        return environment[name]

    return _REFERENCE.sub(replace, text)


def _read(path: Path) -> str:
    try:
        return path.read_text("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not UTF-8 text") from None
