"""Rewrites the values of Kafka properties so that librdkafka reads them as the user meant.

librdkafka takes the digits that a number starts with and drops the rest: `30s` would be 30 ms, `1e6` one, and `010`
eight.
"""

import re
from decimal import Decimal

from confluent_kafka import KafkaException, Producer

from reservoird.common.units import ByteSize, Duration
from reservoird.config.login import MECHANISM_NAMES
from reservoird.config.parse_scalar import TRUTHS
from reservoird.config.values import is_secret_property

_UNKNOWN_PROPERTY = "reservoird.stop.here"
_PLAIN_INTEGER = re.compile(r"-?(0|[1-9][0-9]{0,8})")
_NUMBER = re.compile(r"[-+]?[0-9]{1,20}(\.[0-9]{1,20})?([eE]\+?[0-9]{1,2})?")
_STRIPPED_PROPERTIES = ("security.protocol", "bootstrap.servers", "sasl.oauthbearer.method")


def client_error(name: str, value: str) -> str | None:
    """Returns librdkafka's reason for rejecting the property, which may quote the value, or None."""
    try:
        # Properties are set in order, and the last does not exist, so no client is ever made.
        Producer({name: value, _UNKNOWN_PROPERTY: ""})
    except KafkaException as error:
        return None if _UNKNOWN_PROPERTY in error.args[0].str() else str(error.args[0].str())
    except (TypeError, ValueError, AttributeError):
        return "takes a Python object, so it cannot be set here"
    return None


def normalize_value(name: str, value: str) -> str:
    """Returns the value as librdkafka needs it, such as `30000` for `30s`. Raises ValueError for an unclear number."""
    text = value.strip()
    if is_secret_property(name) or _PLAIN_INTEGER.fullmatch(value):
        return value
    if name in MECHANISM_NAMES:
        return text.upper()
    if name == "group.protocol":  # librdkafka ignores its case, and we compare it
        return text.lower()
    if name in _STRIPPED_PROPERTIES:
        return text
    if text.lower() in TRUTHS and "Expected bool" in (client_error(name, "?") or ""):
        return str(TRUTHS[text.lower()]).lower()
    if re.match(r"[-+.0-9]", text) and "allowed range" in (client_error(name, "-2000000000") or ""):
        return _number(name, text.replace("_", ""))
    return value


def _number(name: str, text: str) -> str:
    if _NUMBER.fullmatch(text) and not re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}", text):
        number = Decimal(text)
    elif name.endswith(".ms") and text[-1].isalpha():
        number = Decimal(Duration.parse(text).ms)
    elif name.endswith((".bytes", ".size")) and text[-1].isalpha():
        number = Decimal(ByteSize.parse(text).count)
    else:
        raise ValueError("expected a number, in digits alone")
    if abs(number) >= 2**31:  # it would wrap around
        raise ValueError(f"must be below {2**31:,}")
    if number % 1 and name not in ("linger.ms", "queue.buffering.max.ms"):
        raise ValueError("expected a whole number")
    return f"{number.normalize():f}"
