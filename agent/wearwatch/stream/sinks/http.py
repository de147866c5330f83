"""Posting to a URL, and telling an outage from a refusal."""

import re
import time
from contextlib import suppress
from datetime import UTC
from email.utils import parsedate_to_datetime
from http.client import HTTPException
from urllib.error import HTTPError
from urllib.parse import unquote, urlsplit
from urllib.request import Request

from wearwatch.errors import InputError
from wearwatch.formatting import visible
from wearwatch.stream.http import Response, basic_authorization, open_url

# These statuses are retried, as well as 5xx. 401 and 407 mean that the login failed, which is no
# fault of the event that was being sent.
_RETRIABLE_STATUSES = (401, 407, 408, 425, 429)
_MAX_RETRY_AFTER_SECONDS = 3600.0
_MOST_ANSWER_BYTES, _MOST_QUOTED = 65_536, 300


class Unavailable(Exception):
    """A temporary failure: the target may accept the same request later."""

    def __init__(self, cause: str, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class Refused(Exception):
    """A permanent failure: the target would refuse the same request again."""

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


class Endpoint:
    def __init__(self, url: str, token: str | None, token_header: str | None = None) -> None:
        try:
            parts = urlsplit(url.strip())
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid or not _is_plain(parts.path + parts.query, spaces=False):
            raise InputError("the target must be a URL such as http://HOST:PORT/PATH")
        # The rest of a URL may hold a secret, so only the host is ever logged.
        self.host = parts.netloc.rpartition("@")[2]
        self._url = parts._replace(netloc=self.host).geturl()
        self._secret_url, self._login = url.strip(), {}
        if parts.username:
            login = unquote(parts.username), unquote(parts.password or "")
            self._login["Authorization"] = basic_authorization(*login)
        if token := (token or "").strip():
            if not _is_plain(token):
                raise InputError("the token must be one line of ASCII text")
            bearer = {"Authorization": f"Bearer {token}"}
            self._login |= {token_header: token} if token_header else bearer

    def post(self, body: bytes, headers: dict[str, str]) -> Response:
        for name, value in headers.items():
            if not _is_plain(value):
                raise Refused(f"the header {name} would not be one line of ASCII text")
        try:
            return open_url(Request(self._url, body, headers | self._login))
        except HTTPError as error:
            cause = f"{self.host} answered HTTP {error.code}{self._explanation(error)}"
            if error.code >= 500 or error.code in _RETRIABLE_STATUSES:
                wait = _retry_after(error.headers.get("Retry-After", ""))
                raise Unavailable(cause, wait) from None
            raise Refused(cause, error.code) from None
        except (OSError, HTTPException) as error:
            reason = getattr(error, "reason", type(error).__name__)
            raise Unavailable(f"{self.host}: {reason}") from None

    def _explanation(self, error: HTTPError) -> str:
        """The start of the response's body, with any secrets that it quotes removed."""
        with error, suppress(OSError, HTTPException):
            words = " ".join(error.read(_MOST_ANSWER_BYTES).decode(errors="replace").split())
            logins = [word for value in self._login.values() for word in value.split()[-1:]]
            if said := redacted(words, self._secret_url, *logins)[:_MOST_QUOTED]:
                return f": {visible(said)}"
        return ""


def redacted(text: str, url: str, *more: str) -> str:
    """Replace every piece of the URL in the text with "…", and likewise the secrets in `more`."""
    secrets = {*re.split(r"[?&]\w+=|[:/@,]", url.partition("://")[2]), *more}
    secrets |= {unquote(secret) for secret in secrets}
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "…", text)
    return text


def _is_plain(text: str, spaces: bool = True) -> bool:
    return text.isascii() and text.isprintable() and (spaces or " " not in text)


def http_date(header: str) -> float | None:
    """Parse an HTTP date to epoch seconds, or return None if it is not valid."""
    with suppress(ValueError, OverflowError):
        date = parsedate_to_datetime(header)
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    return None


def _retry_after(header: str) -> float:
    """Parse a `Retry-After` header, which may be a number or a date, to seconds from now."""
    is_number = header.strip().isdecimal()
    seconds = float(header) if is_number else (http_date(header) or 0.0) - time.time()
    return min(max(seconds, 0.0), _MAX_RETRY_AFTER_SECONDS)
