"""The bearer token for a Schema Registry: a fixed one, or one from OAuth client credentials."""

import math
import ssl
import threading
import time
from pathlib import Path

from authlib.integrations.httpx_client import OAuth2Client, OAuthError  # type: ignore[import-untyped]

from reservoird.common import logs
from reservoird.common.errors import Unavailable
from reservoird.config.registry_settings import SchemaRegistry

_TIMEOUT = 5.0
_RENEW_AFTER = 0.8  # of a token's life
_ASSUMED_LIFE = 300.0  # seconds, if the issuer does not say


class IssuerBusy(Unavailable):
    """The token endpoint answered 429 or 5xx."""


class BearerToken:
    """Holds the token and renews it. Confluent's client calls `fields` before each request, on any thread."""

    def __init__(self, settings: SchemaRegistry) -> None:
        self._settings = settings
        self._token = settings.token.revealed if settings.token else ""
        self._renew_at = math.inf if settings.token else -math.inf
        self._lock = threading.Lock()

    def fields(self, _: object) -> dict[str, str]:
        with self._lock:
            if time.monotonic() >= self._renew_at:
                self._renew()
        cluster = self._settings.cluster or "none"  # the client insists on one, which other registries ignore
        pool = {"bearer.auth.identity.pool.id": self._settings.pool} if self._settings.pool else {}
        return {"bearer.auth.token": self._token, "bearer.auth.logical.cluster": cluster, **pool}

    def expire(self) -> bool:
        """Makes the next request fetch a new token. Returns False if there is no issuer to ask."""
        self._renew_at = -math.inf if self._settings.issuer else self._renew_at
        return self._settings.issuer is not None

    def _renew(self) -> None:
        settings = self._settings
        assert settings.client_secret
        where = f"the schema registry's token endpoint at {str(settings.issuer).partition('?')[0]}"
        statuses: list[int] = []
        try:
            with OAuth2Client(
                settings.client_id,
                settings.client_secret.revealed,
                scope=settings.scope,
                verify=self._trust(),
                timeout=_TIMEOUT,
                event_hooks={"response": [lambda response: statuses.append(response.status_code)]},
            ) as client:
                answer = client.fetch_token(str(settings.issuer), grant_type="client_credentials")
            token, life = answer["access_token"], float(answer.get("expires_in") or _ASSUMED_LIFE)
            logs.hide([token])
        except Exception as error:  # of the OAuth, HTTP, TLS or JSON library
            if not statuses:
                raise Unavailable(logs.scrub(f"cannot reach {where}: {str(error) or type(error).__name__}")) from None
            # The answer is not quoted, since it may repeat the secret or hold a token.
            if (status := statuses[-1]) == 429 or status >= 500:
                raise IssuerBusy(f"{where} answers {status}") from None
            is_refused = isinstance(error, OAuthError) or status in (401, 403)
            hint = "check bearer.auth.client.id, its secret and the scope" if is_refused else "check its URL"
            raise Unavailable(f"{where} answers {status} with no token: {hint}") from None
        self._token, self._renew_at = token, time.monotonic() + life * _RENEW_AFTER

    def _trust(self) -> ssl.SSLContext:
        """The system's authorities and the registry's, since the issuer may be a public service or a private one."""
        context = ssl.create_default_context()
        if ca := self._settings.ca:
            context.load_verify_locations(*((None, ca) if Path(ca).is_dir() else (ca, None)))
        return context
