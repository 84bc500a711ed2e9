"""Adds advice to librdkafka's connection errors: which property the user should check."""

import re
from collections.abc import Mapping

from reservoird.config import login

_PROTOCOL = "check that security.protocol, which is {protocol}, is that of this port"
# How librdkafka words a connection that the broker closed. It depends on whether we were reading or writing.
HUNG_UP = "Disconnected|Broken pipe|Connection reset"
_AT_ONCE = r"state SSL_HANDSHAKE|state APIVERSION_QUERY|after 1?\d{1,3}ms in state UP"  # 2 s is librdkafka's limit too
# From a pattern in the error's text to the advice. The first match counts.
# If the broker answers before the client's first read, librdkafka leaves out "SSL handshake failed" and its own hints.
_ADVICE = {
    r"certificate verify failed.*ssl\.ca\.location": (
        "check that the certificate is also for this host name, and has not expired"
    ),
    r"certificate verify failed": "check ssl.ca.location, and the certificate's host name and expiry",
    r"alert.*(certificate|unknown ca)": (
        "the broker wants a client certificate that it trusts: check ssl.certificate.location and ssl.key.location"
    ),
    r"not valid in current SASL state|SSL handshake failed|SSL routines.*state SSL_HANDSHAKE": _PROTOCOL,
    r"Unsupported SASL mechanism": "set sasl.mechanism to one of those",
    r"Failed to acquire SASL OAUTHBEARER token": "check the sasl.oauthbearer properties",
    r"SASL authentication error": "check {credentials}",
    f"({HUNG_UP}).*({_AT_ONCE})|Invalid response size": f"if the broker is up, {_PROTOCOL}",
    r"ssl\.key\.location failed": "check that the file is a PEM key, and ssl.key.password",
    r"ssl\.(ca|certificate)\.location failed": "check that the file is there, and holds PEM certificates",
}
_CREDENTIALS = {"OAUTHBEARER": "that the broker trusts the token", login.MSK: "the AWS credentials, region and policy"}


def with_advice(failure: str, properties: Mapping[str, str]) -> str:
    """Returns the error's text, followed by advice if there is any."""
    advice = next((advice for pattern, advice in _ADVICE.items() if re.search(pattern, failure)), None)
    if advice is None:
        return failure
    credentials = _CREDENTIALS.get(login.mechanism(properties), "sasl.username and sasl.password")
    advice = advice.format(protocol=login.protocol(properties), credentials=credentials)
    return re.sub(r" \(after \d+ms in state .*\)$", "", failure).rstrip(": ") + f"; {advice}"
