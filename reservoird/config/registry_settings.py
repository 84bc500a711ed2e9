"""The settings of a Schema Registry."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self
from urllib.parse import unquote
from uuid import UUID

import msgspec
from msgspec import Meta
from msgspec.structs import replace

from reservoird.common.units import Typed
from reservoird.config.text_file import locate
from reservoird.config.values import Secret

_URL = re.compile(r"(https?://)(?:([^/]*)@)?([^/@\s]+[^@\s]*)", re.IGNORECASE)


class Urls(Typed):
    """One or more URLs with commas between. Credentials are moved to `login`, so that the text is safe to show."""

    schema: ClassVar[dict[str, Any]] = {"type": "string", "examples": ["http://localhost:8081"]}
    is_secret = True

    def __init__(self, text: str, login: str | None) -> None:
        self._text = text
        self.login = login

    @classmethod
    def parse(cls, text: str) -> Self:
        found = [url for part in text.split(",") if (url := _URL.fullmatch(part.strip()))]
        if len(found) <= text.count(","):
            raise ValueError("expected a URL such as http://localhost:8081, or several with commas between")
        login = next((unquote(url[2]) for url in found if url[2]), None)
        return cls(",".join(url[1].lower() + url[3] for url in found), login)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Urls) and (other._text, other.login) == (self._text, self.login)

    def __hash__(self) -> int:
        return hash(self._text)

    def __str__(self) -> str:
        return self._text


class SchemaIds(Typed):
    """The value of `skip.refused.ids`: schema ids or GUIDs, or just "all"."""

    schema: ClassVar[dict[str, Any]] = {"type": ["string", "integer"], "examples": ["17,42"]}

    def __init__(self, ids: tuple[str, ...]) -> None:
        self.ids = ids

    @classmethod
    def parse(cls, text: str) -> Self:
        if str(text).strip() == "all":
            return cls(("all",))
        parts = [part.strip() for part in str(text).split(",")]
        try:
            return cls(tuple(str(int(part) if part.isdecimal() else UUID(part)) for part in parts))
        except ValueError:
            raise ValueError("expected a schema's id or GUID, several with commas between, or all") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SchemaIds) and other.ids == self.ids

    def __hash__(self) -> int:
        return hash(self.ids)

    def __str__(self) -> str:
        return ",".join(self.ids)


class SchemaRegistry(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The Schema Registry for Avro, Protobuf and JSON Schema. Settings are named as in Confluent's client."""

    url: Annotated[
        Urls, Meta(description="One URL, or several with commas, tried in order. May hold `USER:PASSWORD@`.")
    ]
    login: Annotated[Secret, Meta(description="`USER:PASSWORD`, for basic auth.")] | None = msgspec.field(
        default=None, name="basic.auth.user.info"
    )
    login_source: (
        Annotated[Literal["USER_INFO", "URL"], Meta(description="Optional: the other settings imply it.")] | None
    ) = msgspec.field(default=None, name="basic.auth.credentials.source")
    token_source: (
        Annotated[Literal["STATIC_TOKEN", "OAUTHBEARER"], Meta(description="Optional: the other settings imply it.")]
        | None
    ) = msgspec.field(default=None, name="bearer.auth.credentials.source")
    issuer: Annotated[Urls, Meta(description="The token endpoint, for OAuth client credentials.")] | None = (
        msgspec.field(default=None, name="bearer.auth.issuer.endpoint.url")
    )
    client_id: Annotated[str, Meta(description="The OAuth client's id.")] | None = msgspec.field(
        default=None, name="bearer.auth.client.id"
    )
    client_secret: Annotated[Secret, Meta(description="The OAuth client's secret.")] | None = msgspec.field(
        default=None, name="bearer.auth.client.secret"
    )
    scope: Annotated[str, Meta(description="The OAuth scope to ask for.")] | None = msgspec.field(
        default=None, name="bearer.auth.scope"
    )
    token: Annotated[Secret, Meta(description="A fixed bearer token; it is not renewed.")] | None = msgspec.field(
        default=None, name="bearer.auth.token"
    )
    cluster: Annotated[str, Meta(description="The registry's id in Confluent Cloud.")] | None = msgspec.field(
        default=None, name="bearer.auth.logical.cluster"
    )
    pool: Annotated[str, Meta(description="The identity pool in Confluent Cloud.")] | None = msgspec.field(
        default=None, name="bearer.auth.identity.pool.id"
    )
    ca: Annotated[str, Meta(description="A PEM file of the authorities to trust.")] | None = msgspec.field(
        default=None, name="ssl.ca.location"
    )
    certificate: Annotated[str, Meta(description="The client certificate for mutual TLS, as a PEM file.")] | None = (
        msgspec.field(default=None, name="ssl.certificate.location")
    )
    key: Annotated[str, Meta(description="The certificate's key, as PEM.")] | None = msgspec.field(
        default=None, name="ssl.key.location"
    )
    key_password: Annotated[Secret, Meta(description="The key's password, if it is encrypted.")] | None = msgspec.field(
        default=None, name="ssl.key.password"
    )
    skip_ids: (
        Annotated[
            SchemaIds, Meta(description="Schema ids to treat as unknown if refused: a list with commas, or `all`.")
        ]
        | None
    ) = msgspec.field(default=None, name="skip.refused.ids")

    @property
    def _login(self) -> str | None:
        return self.login.revealed if self.login else self.url.login

    def properties(self) -> dict[str, str]:
        """Returns the settings for Confluent's client: the address, TLS and basic auth."""
        fields = (field for field in msgspec.structs.fields(self) if field.encode_name.startswith(("url", "ssl.")))
        values = ((field.encode_name, getattr(self, field.name)) for field in fields)
        given = {name: value.revealed if isinstance(value, Secret) else str(value) for name, value in values if value}
        if self._login:
            given["basic.auth.user.info"] = self._login
        return given

    def secrets(self) -> list[str]:
        own = [secret.revealed for secret in (self.token, self.client_secret, self.key_password) if secret]
        return own + ([self._login, self._login.partition(":")[2]] if self._login else [])

    def problems(self) -> Iterator[tuple[str, str]]:
        """Yields (setting, message) for settings that are missing or contradict each other."""
        if self._login and ":" not in self._login:
            yield "basic.auth.user.info" if self.login else "url", "expected the credentials as USER:PASSWORD"
        if self._login and self.token:
            yield "bearer.auth.token", "give a token or a password, not both"
        if self.login_source and not self._login:
            yield "basic.auth.credentials.source", 'needs "basic.auth.user.info", or USER:PASSWORD@ in the URL'
        oauth = {"issuer.endpoint.url": self.issuer, "client.id": self.client_id, "client.secret": self.client_secret}
        if any(oauth.values()) or self.scope or self.token_source == "OAUTHBEARER":
            yield from (("", f'"bearer.auth.{name}" is required for OAuth') for name in oauth if not oauth[name])
            if self._login or self.token or self.token_source == "STATIC_TOKEN":
                yield "", "give OAuth client credentials, a fixed token or a password, but only one of them"
        elif (self.cluster or self.pool or self.token_source) and not self.token:
            yield "", '"bearer.auth.token" is required beside the other "bearer.auth" settings'
        if (self.key or self.key_password) and not self.certificate:
            yield "", '"ssl.certificate.location" is required beside a key'

    def anchored(self, folder: Path) -> Self:
        """Returns a copy in which relative paths start from `folder`."""
        paths = {"ca": self.ca, "certificate": self.certificate, "key": self.key}
        return replace(self, **{name: str(locate(folder, path)) for name, path in paths.items() if path})

    def unusable_files(self) -> Iterator[tuple[str, str]]:
        """Yields (setting, message) for a TLS file that cannot be loaded.

        The client is created only when a record first names a schema, which would be too late to report this.
        """
        if not (self.ca or self.certificate):
            return
        import ssl

        context, setting = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), "ssl.ca.location"
        try:
            if self.ca and not Path(self.ca).is_dir():
                context.load_verify_locations(self.ca)
            setting, password = "ssl.certificate.location", self.key_password.revealed if self.key_password else ""
            if self.certificate:
                context.load_cert_chain(self.certificate, self.key or None, password)
        except OSError as error:
            is_malformed = isinstance(error, ssl.SSLError)
            cause = "it is not PEM, or its key or password is wrong" if is_malformed else error.strerror
            yield setting, f"the schema registry's client cannot use this: {cause}"
