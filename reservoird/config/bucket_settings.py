"""Where a bucket is and how to sign in to it, for the `object_store` output and for commands that are given a URL."""

import re
from typing import Annotated, Any, ClassVar, Literal, Self

from msgspec import Meta

from reservoird.common.units import Typed
from reservoird.config.section import Found, Section
from reservoird.config.values import Secret


class BucketUrl(Typed):
    """`s3://bucket/prefix`. The prefix is taken as it is typed, as the AWS command line takes it."""

    schema: ClassVar[dict[str, Any]] = {"type": "string", "examples": ["s3://bucket/prefix"]}
    is_secret = True  # a wrong one may hold a key

    def __init__(self, bucket: str, prefix: str = "") -> None:
        self.bucket = bucket
        self.prefix = prefix  # without a slash at either end

    @classmethod
    def parse(cls, text: str) -> Self:
        scheme, _, rest = text.strip().partition("://")
        if scheme.lower() != "s3" or not rest:
            raise ValueError("expected s3://BUCKET/PREFIX; a store other than AWS is named by its endpoint")
        bucket, *parts = rest.split("/")
        if re.search(r"^[^/]*[:@]|[?#]", rest):
            raise ValueError("expected only s3://BUCKET/PREFIX; keys, an endpoint and a region do not go in the URL")
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,254}", bucket):
            raise ValueError('a bucket\'s name has only letters, digits, "_", "-" and "."')
        if not rest.isprintable() or {".", ".."} & set(parts):
            raise ValueError('a prefix has no control characters, and no part that is "." or ".."')
        if re.search(r"\{(topic|sampler)\}", rest):
            raise ValueError("nothing is filled in here; the topic and the sampler are added below the prefix")
        return cls(bucket, "/".join(filter(None, parts)))

    def __str__(self) -> str:
        return f"s3://{self.bucket}/{self.prefix}".removesuffix("/")


class Endpoint(Typed):
    """The address of a store that is compatible with S3."""

    schema: ClassVar[dict[str, Any]] = {"type": "string", "examples": ["http://localhost:9000"]}
    is_secret = True  # a wrong one may hold a key

    def __init__(self, url: str) -> None:
        self._url = url

    @classmethod
    def parse(cls, text: str) -> Self:
        host = r"(?:\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9._-]+)(?::([0-9]{1,5}))?"
        found = re.fullmatch(rf"((?i:https?))(://{host}(?:/[A-Za-z0-9._~-]+)*)/*", text.strip())
        if not found or int(found[3] or 0) > 65535:
            raise ValueError("expected https://HOST or http://HOST:PORT, with no user or password in it")
        return cls(found[1].lower() + found[2])

    def __str__(self) -> str:
        return self._url


class StoreOptions(Section, frozen=True, kw_only=True):
    """How to reach the store. What is not set here is taken from the usual `AWS_*` variables."""

    endpoint: Annotated[Endpoint, Meta(description="The store's address, unless it is AWS.")] | None = None
    region: Annotated[str, Meta(description="The bucket's region. `us-east-1` unless set.")] | None = None
    access_key_id: Annotated[Secret, Meta(description="The id of the access key.")] | None = None
    secret_access_key: Annotated[Secret, Meta(description="The secret of the access key.")] | None = None
    session_token: Annotated[Secret, Meta(description="The token of a temporary access key.")] | None = None
    allow_http: (
        Annotated[bool, Meta(description="False refuses an `http://` endpoint, which is otherwise used as given.")]
        | None
    ) = None
    root_certificate: (
        Annotated[str, Meta(description="A PEM file of the authority that signed the store's certificate.")] | None
    ) = None
    virtual_hosted_style_request: (
        Annotated[bool, Meta(description="Name the bucket in the host. An `endpoint` must then include the bucket.")]
        | None
    ) = None
    server_side_encryption: (
        Annotated[
            Literal["AES256", "aws:kms", "aws:kms:dsse"],
            Meta(description="The encryption to ask for, where the bucket's default will not do."),
        ]
        | None
    ) = None
    sse_kms_key_id: Annotated[str, Meta(description="The KMS key for `aws:kms` encryption.")] | None = None

    def secrets(self) -> list[str]:
        return [each.revealed for each in (self.access_key_id, self.secret_access_key, self.session_token) if each]

    def problems(self) -> Found:
        if bool(self.access_key_id) != bool(self.secret_access_key) or (self.session_token and not self.access_key_id):
            yield "", "give both access_key_id and secret_access_key, or no keys at all"
        for name in ("access_key_id", "secret_access_key", "session_token"):
            if (secret := getattr(self, name)) and (why := why_not_a_key(secret.revealed)):
                yield name, why
        if self.region is not None and (why := why_not_a_region(self.region)):
            yield "region", why
        if self.allow_http is False and str(self.endpoint).startswith("http://"):
            yield "allow_http", "is false, but the endpoint starts with http://"


def why_not_a_key(text: str) -> str | None:
    if text.isprintable() and text == text.strip():
        return None
    return "has a line break, or a space at one end, which no key has"


def why_not_a_region(text: str) -> str | None:
    return None if re.fullmatch(r"[A-Za-z0-9._-]+", text) else "expected the name of a region, such as eu-west-1"
