"""Logging in to Amazon MSK with IAM: OAUTHBEARER, with tokens from AWS's signer."""

import logging
import os
import re
import threading
import time

from reservoird.common.errors import Unavailable, UsageError

log = logging.getLogger(__name__)
_REGION = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com\b")
_REUSE_SECONDS = 30.0  # clients come and go, and each signing looks the credentials up again


def region_of(brokers: str) -> str:
    named = _REGION.search(brokers.lower())
    region = named[1] if named else os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    if not region:
        raise UsageError(f"AWS_MSK_IAM needs a region, and the name {brokers} shows none; set the variable AWS_REGION")
    return region


class TokenProvider:
    """Signs MSK tokens. It is the `oauth_cb` of all clients of one cluster, which call it on their own threads."""

    def __init__(self, region: str) -> None:
        self._region = region
        self._lock = threading.Lock()
        # The client would swallow a failure, and wait 10 s for a token. So the first is signed here.
        self._token, self._expiry = self._sign()
        self._tried_at = time.monotonic()

    def __call__(self, _config: object) -> tuple[str, float]:
        """If signing fails, the old token is given again for a short while, so that the client asks again."""
        with self._lock:
            if time.monotonic() - self._tried_at >= _REUSE_SECONDS:
                try:
                    self._token, self._expiry = self._sign()
                except Unavailable as error:
                    log.error("%s", error)
                    self._expiry = 0
                self._tried_at = time.monotonic()
            return self._token, max(self._expiry, time.time() + _REUSE_SECONDS)

    def _sign(self) -> tuple[str, float]:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider

        try:
            token, expiry_ms = MSKAuthTokenProvider.generate_auth_token(self._region)
        except AttributeError:  # the signer's way to say that it found none
            raise Unavailable(
                "cannot sign in to MSK: no AWS credentials were found; "
                "give this process a role, or set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            ) from None
        except Exception as error:
            raise Unavailable(f"cannot sign in to MSK: {error}") from None
        return token, expiry_ms / 1000
