"""Tokens for SASL/OAUTHBEARER: from an OAuth 2.0 server, a file, or AWS's signer for MSK."""

import base64
import json
import logging
import threading
import time
from contextlib import suppress
from http.client import HTTPException
from typing import NamedTuple
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode, urlsplit
from urllib.request import Request

from wearwatch.errors import InputError
from wearwatch.plant.kafka import Sasl
from wearwatch.stream.http import basic_authorization, open_url
from wearwatch.stream.kafka.secrets import read_secret, required_password

log = logging.getLogger(__name__)

_DEFAULT_LIFETIME_SECONDS = 300.0


class Token(NamedTuple):
    value: str
    expires: float
    """The expiry time, in seconds since the epoch."""


class TokenSource:
    """Caches a token for half of its lifetime. Thread-safe."""

    def __init__(self, sasl: Sasl) -> None:
        self._sasl = sasl
        self._lock = threading.Lock()
        self._token, self._renew_at = Token("", 0.0), 0.0

    def token(self) -> Token:
        """Raises `InputError` if there is no valid token and none can be had."""
        with self._lock:
            if time.time() >= self._renew_at:
                try:
                    self._token = self._fetch()
                except InputError as error:
                    if time.time() >= self._token.expires:
                        raise
                    log.warning("The Kafka token was not renewed: %s", error)
                self._renew_at = (time.time() + self._token.expires) / 2
            return self._token

    def _fetch(self) -> Token:
        sasl = self._sasl
        if sasl.region:
            return _signed_for_msk(sasl.region)
        if sasl.token_url:
            return _by_client_credentials(sasl, sasl.token_url)
        value = (read_secret(sasl.token_file) or "").strip()
        if not value or (expires := _expiry_of(value)) <= time.time():
            raise InputError(f"{sasl.token_file}: the token is missing or has expired")
        return Token(value, expires)


def _by_client_credentials(sasl: Sasl, url: str) -> Token:
    """Get a token by the client credentials grant (RFC 6749, section 4.4)."""
    secret = required_password("kafka.sasl", sasl.password_file, sasl.password_env)
    login = basic_authorization(quote_plus(sasl.username or ""), quote_plus(secret))
    asked = sasl.model_dump(include={"scope", "audience"}, exclude_none=True)
    form = {"grant_type": "client_credentials"} | asked
    request = Request(url, urlencode(form).encode(), {"Authorization": login})
    server = f"the token server at {urlsplit(url).netloc}"
    try:
        answer = json.loads(open_url(request).body)
        value, lifetime = str(answer["access_token"]), answer.get("expires_in")
        return Token(value, time.time() + float(lifetime) if lifetime else _expiry_of(value))
    except HTTPError as error:
        raise InputError(f"{server} refused the login with HTTP {error.code}") from None
    except (OSError, HTTPException) as error:
        raise InputError(f"cannot reach {server}: {getattr(error, 'reason', error)}") from None
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{server} sent no access token; check `token_url`") from None


def _signed_for_msk(region: str) -> Token:
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
    except ImportError:
        raise InputError("AWS_MSK_IAM needs an extra: pip install 'wearwatch[msk]'") from None
    try:
        value, expires_ms = MSKAuthTokenProvider.generate_auth_token(region)
    except Exception as error:  # with no credentials at all, the signer raises AttributeError
        raise InputError(f"cannot sign in to MSK; check the AWS credentials ({error})") from None
    return Token(value, expires_ms / 1000)


def _expiry_of(token: str) -> float:
    """A JSON Web Token's `exp` claim, or a few minutes from now for any other token."""
    with suppress(IndexError, KeyError, TypeError, ValueError):
        return float(json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))["exp"])
    return time.time() + _DEFAULT_LIFETIME_SECONDS
