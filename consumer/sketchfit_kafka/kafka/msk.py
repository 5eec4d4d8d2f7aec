"""Amazon MSK's IAM login. To librdkafka it is OAUTHBEARER, with tokens from AWS's own signer."""

import logging
import os
import re
import threading
import time
from collections.abc import Mapping

from sketchfit.errors import SketchfitError, missing_extra

log = logging.getLogger("sketchfit.kafka")

MECHANISM = "AWS_MSK_IAM"  # as AWS's library for Java calls it
REGION = "aws.region"
_MECHANISM_KEYS = ("sasl.mechanism", "sasl.mechanisms")
_REGION_IN_HOST = re.compile(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com")
# A copy makes many clients, and finding credentials can take a request to AWS.
_REUSE_SECONDS = 60


def is_wanted(properties: Mapping[str, object]) -> bool:
    return any(str(properties.get(key)).upper() == MECHANISM for key in _MECHANISM_KEYS)


class IamLogin:
    def __init__(self, given: Mapping[str, object]) -> None:
        self._given = given
        self._region = _region(given)
        self._lock = threading.Lock()
        self._token, self._signed, self._expiry = "", 0.0, 0.0

    def properties(self) -> dict[str, object]:
        """The user's properties, as librdkafka takes them."""
        self.token()  # fail here, because the client hides errors in its callback
        kept = {k: v for k, v in self._given.items() if k not in (*_MECHANISM_KEYS, REGION)}
        login = {"sasl.mechanism": "OAUTHBEARER", "oauth_cb": self.token}
        return {"security.protocol": "SASL_SSL", **kept, **login}

    def token(self, _: object = None) -> tuple[str, float]:
        """A token and when it expires, in Unix time."""
        with self._lock:
            if time.time() > self._signed + _REUSE_SECONDS:
                try:
                    self._token, self._expiry = _sign(self._region)
                except SketchfitError as error:
                    if time.time() + _REUSE_SECONDS > self._expiry:
                        raise
                    log.warning("keeping the last token for now: %s", error)
                self._signed = time.time()
            return self._token, self._expiry


def _region(properties: Mapping[str, object]) -> str:
    in_host = _REGION_IN_HOST.search(str(properties["bootstrap.servers"]))
    region = (
        properties.get(REGION)
        or (in_host and in_host[1])
        or os.environ.get("AWS_REGION")
        or os.environ.get("AWS_DEFAULT_REGION")
    )
    if not region:
        raise SketchfitError(
            f"{MECHANISM} needs the cluster's region, which its address does not tell; "
            f'set it under [kafka], as in "{REGION}" = "eu-west-1"'
        )
    return str(region)


def _sign(region: str) -> tuple[str, float]:
    try:
        from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import generate_auth_token
        from botocore.exceptions import BotoCoreError, ClientError
    except ImportError:
        raise missing_extra(MECHANISM, "msk") from None
    try:
        token, expiry_ms = generate_auth_token(region)
    except (BotoCoreError, ClientError, AttributeError, OSError, ValueError) as error:
        # The signer raises AttributeError when it finds no credentials.
        reason = "no credentials were found" if isinstance(error, AttributeError) else error
        raise SketchfitError(
            f"cannot sign in with {MECHANISM}: {reason}; give this process an IAM role, "
            "AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
        ) from None
    return token, expiry_ms / 1000
