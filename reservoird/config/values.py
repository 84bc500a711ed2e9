"""The types of single settings, such as names, secrets and addresses. Each parses and checks its own text."""

import ipaddress
import re
from pathlib import Path
from typing import Any, ClassVar, Self

from reservoird.common.units import Typed
from reservoird.config import text_file
from reservoird.config.section import Found
from reservoird.formats.local_readers import LocalSchema

DEFAULT_GROUP = "reservoird"
_SECRET_PROPERTY = re.compile(r"password|secret|passphrase|key\.pem|jaas|oauthbearer\.config|user\.info|token$")


class Name(Typed):
    """The name of a sampler or an output. It is used in paths and topic names, so only safe characters are allowed."""

    schema: ClassVar[dict[str, Any]] = {"type": "string", "pattern": "^[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}$"}

    def __init__(self, text: str) -> None:
        self._text = text

    @classmethod
    def parse(cls, text: str) -> Self:
        if not re.fullmatch(cls.schema["pattern"].strip("^$"), text):
            raise ValueError(
                'a name is used for a folder and a topic, so it has at most 100 letters, digits, "_", "-" and ".", '
                'and does not start with "." or "-"'
            )
        return cls(text)

    def __str__(self) -> str:
        return self._text


def check_topic_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", name) or name in (".", ".."):
        raise ValueError('a topic\'s name has at most 249 letters, digits, "_", "-" and "."')
    return name


def topic_name_problems(setting: str, name: str | None, hint: str = "") -> Found:
    try:
        if name is not None:
            check_topic_name(name)
    except ValueError as error:
        yield setting, f"{error}{hint}"


class Secret(Typed):
    """A password or token. It prints as `***`, and `revealed` holds the text."""

    is_secret = True

    def __init__(self, revealed: str) -> None:
        self.revealed = revealed

    @classmethod
    def parse(cls, text: str) -> Self:
        if not text:
            raise ValueError("must not be empty")
        return cls(text)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Secret) and other.revealed == self.revealed

    def __hash__(self) -> int:
        return hash(self.revealed)

    def __str__(self) -> str:
        return "***"


class Address(Typed):
    """The host and port that the HTTP server listens on."""

    schema: ClassVar[dict[str, Any]] = {"type": ["string", "integer"], "examples": ["127.0.0.1:9464", "0.0.0.0:9464"]}

    def __init__(self, host: str, port: int) -> None:
        self.host = host
        self.port = port

    @classmethod
    def parse(cls, text: str) -> Self:
        found = re.fullmatch(r"(?:(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9.-]*):)?([0-9]{1,5})", text.strip())
        if not found or int(found[2]) > 65535:
            raise ValueError("expected HOST:PORT, such as 127.0.0.1:9464")
        host = "127.0.0.1" if found[1] is None else found[1].strip("[]") or "0.0.0.0"
        return cls(host, int(found[2]))

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Properties(dict[str, str]):
    """The librdkafka properties under `kafka`. Its repr hides the secret ones."""

    schema: ClassVar[dict[str, Any]] = {
        "type": "object",
        "required": ["bootstrap.servers"],
        "additionalProperties": {"type": ["string", "number", "boolean", "array"]},
    }

    is_whole = True  # false if an invalid property was left out

    def secrets(self) -> list[str]:
        return [value for name, value in self.items() if is_secret_property(name)]

    def anchored(self, folder: Path) -> "Properties":
        """A copy whose relative paths start from the folder."""
        files = {name: value for name, value in self.items() if _names_a_file(name, value)}
        return Properties(self | {name: str(text_file.locate(folder, path)) for name, path in files.items()})

    def __repr__(self) -> str:
        return repr({name: "***" if is_secret_property(name) else value for name, value in self.items()})


def _names_a_file(name: str, value: str) -> bool:
    return name.endswith((".location", ".keytab", ".file")) and value not in ("", "probe")


def split_property(name: str) -> tuple[str, str]:
    """Splits a property's name from any text that a wrong separator joined to it, which may be a secret."""
    proper = re.split(r"[^A-Za-z0-9._-]", name, maxsplit=1)[0]
    return proper, name[len(proper) :]


def is_secret_property(name: str) -> bool:
    return _SECRET_PROPERTY.search(name.lower()) is not None


class SchemaFile(Typed):
    """The path of a local schema and, once the loader has read it, what the file held."""

    schema: ClassVar[dict[str, Any]] = {"type": "string", "examples": ["order.avsc", "shop/order.proto"]}

    def __init__(self, path: str, loaded: LocalSchema | None = None) -> None:
        self._path = path
        self._loaded = loaded

    @classmethod
    def parse(cls, text: str) -> Self:
        if not text.strip() or text.lstrip().startswith(("{", "[")) or "\n" in text:
            raise ValueError("expected the path of a file, such as order.avsc")
        return cls(text)

    @property
    def loaded(self) -> LocalSchema:
        assert self._loaded
        return self._loaded

    def __str__(self) -> str:
        return self._path
