"""Turns an output's `options` and the AWS_* variables into an obstore client. Bucket uses it."""

from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

from obstore.exceptions import BaseError
from obstore.store import S3Store

from reservoird.common import logs
from reservoird.common.errors import Unavailable
from reservoird.config.bucket_settings import BucketUrl, Endpoint, StoreOptions, why_not_a_key, why_not_a_region

_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
_ENDPOINT_VARIABLES = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
_REGION_VARIABLES = ("AWS_REGION", "AWS_DEFAULT_REGION")
_PASSED_ON = ("virtual_hosted_style_request", "server_side_encryption", "sse_kms_key_id")
# Few and quick: an output retries by itself, and reports the failure meanwhile.
_RETRIES: Any = {"max_retries": 2, "retry_timeout": timedelta(seconds=5)}
_CONNECT_TIMEOUT = timedelta(seconds=5)


class BucketConnection:
    """The settings of one store. Raises Unavailable for a variable that obstore would fail on without naming it."""

    def __init__(self, url: BucketUrl, options: StoreOptions, variables: Mapping[str, str]) -> None:
        self.url = url
        self._options = options
        self._variables = variables
        logs.hide([*options.secrets(), *(variables.get(name, "").strip() for name in _SECRET_VARIABLES)])
        self.endpoint = options.endpoint or self._endpoint_from_variables()
        self.region = options.region or self._region_from_variables()
        self.has_keys = bool(options.access_key_id) or self._has_keys_in_variables()

    def open(self, timeout: timedelta) -> S3Store:
        """Sends nothing yet. `timeout` is for each whole request."""
        options = self._options
        config: Any = {name: value for name in _PASSED_ON if (value := getattr(options, name)) is not None}
        config |= {"region": self.region, "conditional_put": "etag", "disable_bulk_delete": True}
        client: Any = {"timeout": timeout, "connect_timeout": _CONNECT_TIMEOUT}
        if self.endpoint:  # under both names, since obstore prefers the second even if it is only a variable
            config |= dict.fromkeys(("endpoint", "aws_endpoint_url_s3"), str(self.endpoint))
            client["allow_http"] = options.allow_http is not False and str(self.endpoint).startswith("http://")
        if authority := options.root_certificate or self._variables.get("AWS_CA_BUNDLE"):
            client["root_certificate"] = _read_certificate(authority)
        provider: Any = None
        if keys := dict(zip(("access_key_id", "secret_access_key", "token"), options.secrets(), strict=False)):
            config |= keys
            if "AWS_SESSION_TOKEN" in self._variables:  # obstore would send that token with our keys

                def provider() -> dict[str, str | None]:
                    return {**keys, "expires_at": None}

        try:
            return S3Store(
                self.url.bucket,
                prefix=self.url.prefix or None,
                config=config,
                client_options=client,
                retry_config=_RETRIES,
                credential_provider=provider,
            )
        except (BaseError, ValueError) as error:
            cause = logs.scrub(str(error).partition("\n")[0])
            raise Unavailable(f"cannot use {self.url} with these options and AWS_* variables: {cause}") from None

    def _first_set(self, names: tuple[str, ...]) -> str | None:
        return next((name for name in names if self._variables.get(name)), None)

    def _endpoint_from_variables(self) -> Endpoint | None:
        name = self._first_set(_ENDPOINT_VARIABLES)
        try:
            return Endpoint.parse(self._variables[name]) if name else None
        except ValueError as error:
            raise Unavailable(f"the variable {name} is wrong: {error}") from None

    def _region_from_variables(self) -> str:
        if not (name := self._first_set(_REGION_VARIABLES)):
            return "us-east-1"
        if why := why_not_a_region(self._variables[name]):
            raise Unavailable(f"the variable {name} is wrong: {why}")
        return self._variables[name]

    def _has_keys_in_variables(self) -> bool:
        for name in _SECRET_VARIABLES:
            if why := why_not_a_key(self._variables.get(name, "")):
                raise Unavailable(f"the variable {name} {why}")
        key_id, secret = (bool(self._variables.get(name)) for name in _SECRET_VARIABLES[:2])
        if key_id != secret:
            raise Unavailable("set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither")
        return key_id


def _read_certificate(path: str) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise Unavailable(f"cannot read the certificate {path}: {error.strerror}") from None
