"""Who may see the page and the API."""

import base64
import hashlib
import hmac
from contextlib import suppress

from reservoird.config.values import Address


def has_token(authorization: str | None, token: str) -> bool:
    """Whether the Authorization header holds the token, as a Bearer token or as any user's password.

    Digests are compared, so that the time taken does not reveal even the token's length.
    """
    scheme, _, credentials = (authorization or "").strip().partition(" ")
    given = credentials.strip().encode("latin-1", "replace") if scheme.lower() in ("bearer", "basic") else b""
    if scheme.lower() == "basic":
        try:
            given = base64.b64decode(given).partition(b":")[2]
        except ValueError:
            return False
    return hmac.compare_digest(hashlib.sha256(given).digest(), hashlib.sha256(token.encode()).digest())


def names_loopback(host: str | None) -> bool:
    """Whether the Host header is absent or names this machine.

    This stops DNS rebinding, in which a web site points its own name at 127.0.0.1 to read local ports through a
    browser.
    """
    if host is None:
        return True
    with suppress(ValueError):
        return Address.parse(host if host.rpartition(":")[2].isdigit() and ":" in host else f"{host}:80").is_loopback
    return False
