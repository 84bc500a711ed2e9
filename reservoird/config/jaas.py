"""The user and password in Java's `sasl.jaas.config`. No message quotes any of it."""

import re
from typing import NamedTuple

_MODULE = re.compile(
    r"\s*(?:[\w.]+\.)?(Plain|Scram)LoginModule\s+(?i:required|requisite|sufficient|optional)\b(.*?);?\s*", re.DOTALL
)
_OPTION = re.compile(r"""\s*([\w.-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|([^\s"';]+))\s*""")
_ESCAPE = re.compile(r"\\([0-3][0-7]{2}|[0-7]{1,2}|.)")
_CONTROLS = dict(zip("abfnrtv", "\a\b\f\n\r\t\v", strict=True))


class Login(NamedTuple):
    """The credentials that a JAAS login module gives."""

    is_plain: bool  # otherwise SCRAM
    username: str
    password: str


def read_login(config: str) -> Login | None:
    """Returns the login of a PLAIN or SCRAM module, and None for other modules. Raises ValueError if unusable."""
    module = _MODULE.fullmatch(config)
    if not module:
        return None
    options, rest = {}, module[2].strip()
    while option := _OPTION.match(rest):
        options[option[1]] = option[4] or _ESCAPE.sub(_character, option[2] or option[3] or "")
        rest = rest[option.end() :]
    if options.pop("tokenauth", "false").lower() != "false":
        raise ValueError("sasl.jaas.config: librdkafka cannot log in with a delegation token (tokenauth)")
    if rest or options.keys() != {"username", "password"}:
        raise ValueError(
            'sasl.jaas.config: expected username="..." password="..."; after the login module, and nothing else. '
            "End each of its lines but the last with a backslash, or use sasl.username and sasl.password instead"
        )
    return Login(module[1] == "Plain", options["username"], options["password"])


def _character(escape: re.Match[str]) -> str:
    return chr(int(escape[1], 8)) if escape[1][0] in "01234567" else _CONTROLS.get(escape[1], escape[1])
