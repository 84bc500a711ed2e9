"""Turns obstore's errors into messages that name the cause and the cure.

obstore gives the store's answer only as text. None of that text is passed on but its status, its error code and
the name of a permission: an answer about a wrong signature repeats the key's id and the session token.
"""

import re
from typing import NamedTuple, Self

from reservoird.common import logs
from reservoird.config.bucket_settings import BucketUrl
from reservoird.outputs.bucket_connection import BucketConnection

_PERMISSIONS = {"read": "s3:GetObject and s3:ListBucket", "list": "s3:ListBucket", "delete": "s3:DeleteObject"}
_WRONG_REGION = ("AuthorizationHeaderMalformed", "PermanentRedirect", "IllegalLocationConstraintException")
_NOT_IMPLEMENTED = ("NotImplemented", "InvalidArgument", "InvalidRequest", "BadRequest", "UnsupportedHeader")
_REFUSED_KEYS = {
    "InvalidAccessKeyId": "it does not know the access key; check access_key_id or AWS_ACCESS_KEY_ID",
    "SignatureDoesNotMatch": "the secret key is wrong; check secret_access_key or AWS_SECRET_ACCESS_KEY",
    "ExpiredToken": "the session token has expired",
    "InvalidToken": "the session token is wrong; check session_token or AWS_SESSION_TOKEN",
    "InvalidTokenId": "the session token is wrong; check session_token or AWS_SESSION_TOKEN",
    "RequestTimeTooSkewed": "this machine's clock is too far from the store's",
}
_BROKEN_CONNECTION = "the connection failed"
_NETWORK_CAUSES = (  # the first pattern that is found in the error's text decides
    (r"InvalidCertificate", "its certificate is not trusted, or not for this host; see root_certificate"),
    (r"InvalidContentType|InvalidMessage", "it does not speak TLS; its endpoint may need http://"),
    (r"dns error", "its name cannot be resolved"),
    (r"ConnectionRefused", "the connection was refused"),
    (r"TimedOut|kind: Timeout", "it did not answer in time"),
    (r"BadScheme", "its endpoint starts with http://, and allow_http is false"),
    (r"error sending request|body error|error decoding response", _BROKEN_CONNECTION),
)
_CHECK_ENDPOINT = "check that the endpoint is the store's S3 address"
_ASKS_FOR_KEYS = re.compile(r"Error performing \w+ \S*(/latest/(api/token|meta-data)|AssumeRole|/v\d/credentials)")


class StoreFailure(NamedTuple):
    """What can be told from one of obstore's errors."""

    status: int | None  # of HTTP; None if there was no answer
    code: str | None  # such as NoSuchBucket
    text: str

    @classmethod
    def of(cls, error: BaseException) -> Self:
        text = str(error)
        status = re.search(r"status code: (\d{3})", text)
        code = re.search(r"<Code>([A-Za-z.]{1,60})</Code>|\(code: ([A-Za-z.]{1,60})\)", text)
        return cls(status and int(status[1]), code and (code[1] or code[2]), text)

    @property
    def is_absent_object(self) -> bool:
        return self.status == 404 and self.code in ("NoSuchKey", None) and not _ASKS_FOR_KEYS.search(self.text)

    @property
    def is_conflict(self) -> bool:
        """Another request for the object was under way. That does not say whether a put's condition holds."""
        return self.code in ("ConditionalRequestConflict", "OperationAborted")

    @property
    def network_cause(self) -> str | None:
        return next((cause for pattern, cause in _NETWORK_CAUSES if re.search(pattern, self.text)), None)

    @property
    def is_broken_connection(self) -> bool:
        return not self.status and self.network_cause == _BROKEN_CONNECTION

    @property
    def answer(self) -> str:
        return " ".join(str(part) for part in (self.status, self.code) if part)


def no_conditional_puts(url: BucketUrl) -> str:
    return (
        f"the store of {url} does not support conditional puts (If-Match and If-None-Match), without which a window "
        "could be written twice; upgrade the store, or use a file or Kafka output"
    )


def explain(failure: StoreFailure, action: str, key: str, connection: BucketConnection) -> str:
    """`action` completes "cannot ...", as in "cannot read"."""
    url, status, code = connection.url, failure.status, failure.code
    store = f"the store at {connection.endpoint}" if connection.endpoint else f"AWS S3 in {connection.region}"
    attempt = f"cannot {action} {url}/{key}".removesuffix("/")
    if not connection.has_keys and _ASKS_FOR_KEYS.search(failure.text):
        return (
            f"there is no access key for {url}, and this machine's role gave none; set AWS_ACCESS_KEY_ID and "
            "AWS_SECRET_ACCESS_KEY, or an output's options. Profiles in ~/.aws are not read"
        )
    if code == "NoSuchBucket":
        return f'the bucket "{url.bucket}" does not exist in {store}; create it, or correct the URL'
    if code in _REFUSED_KEYS:
        return f"{store} refused the credentials for {url}: {_REFUSED_KEYS[code]}"
    if code in _WRONG_REGION or status in (301, 307) or "redirect without LOCATION" in failure.text:
        return f'the bucket "{url.bucket}" is not in the region {connection.region}; set region or AWS_REGION'
    if status in (401, 403) or code == "AccessDenied":
        named = re.search(r"not authorized to perform: ((?:s3|kms):[A-Za-z]{1,60})", failure.text)  # as AWS says it
        needed = named[1] if named else _PERMISSIONS.get(action, "s3:PutObject and s3:GetObject")
        return f"{attempt}: access is denied ({failure.answer}); check the access key, and that it has {needed}"
    if "conditional" in action and (status == 501 or code in _NOT_IMPLEMENTED):
        return no_conditional_puts(url)
    if status and status != 501 and (status >= 500 or status in (408, 429)):
        return f"{store} is unavailable: it answered {failure.answer} for {url}"
    if "HTTP request to an HTTPS server" in failure.text:
        return f"{store} speaks only TLS; its endpoint needs https://"
    if status or code:
        hint = "" if code else f"; {_CHECK_ENDPOINT}"
        return f"{attempt}: {store} answered {failure.answer}{hint}"
    if re.search("Header missing|invalid list response", failure.text):
        return f"{attempt}: {store} does not answer as S3 does; {_CHECK_ENDPOINT}"
    if cause := failure.network_cause:
        return f"{store} cannot be reached for {url}: {cause}"
    first_line = re.split(r"[<\n]", failure.text)[0]
    return f"{attempt}: {logs.scrub(first_line)[:300]}"
