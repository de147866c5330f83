"""Decides which HTTP requests may read the pages, and which may enter readings and records."""

import hmac
import os
import secrets
from base64 import b64decode
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path
from urllib.parse import quote, unquote, urlsplit

from aiohttp import web

from wearwatch.errors import InputError
from wearwatch.messages.inputs import MAX_NAME_LENGTH
from wearwatch.plant.schedule import PageSettings

_MIN_TOKEN_LENGTH = 16
_SESSION_COOKIE, _NAME_COOKIE = "wearwatch_session", "wearwatch_name"
_COOKIE_SECONDS = 30 * 86_400
_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Real-IP")


def configured_token(settings: PageSettings) -> str | None:
    if settings.token_file is None:
        return os.environ.get(settings.token_env, "").strip() or None
    try:
        return settings.token_file.read_text(encoding="utf-8").strip() or None
    except (OSError, UnicodeDecodeError) as error:
        cause = getattr(error, "strerror", "not UTF-8 text")
        raise InputError(f"{settings.token_file}: {cause}") from None


def stored_token(path: Path) -> str:
    """Read the access token at `path`. If there is none, create one that only we can read."""
    try:
        path.touch(0o600)
        if not path.read_text().strip():
            path.write_text(secrets.token_hex(16) + "\n")
        return path.read_text().strip()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; choose another --data-dir") from None


async def posted_form(request: web.Request) -> dict[str, str]:
    try:
        return {key: text for key, text in (await request.post()).items() if isinstance(text, str)}
    except (ValueError, LookupError):
        raise web.HTTPBadRequest(text="The form could not be read.\n") from None


class Access:
    def __init__(self, settings: PageSettings, token: str | None) -> None:
        if token is not None and len(token) < _MIN_TOKEN_LENGTH:
            raise InputError(
                f"the page's access token needs at least {_MIN_TOKEN_LENGTH} characters; "
                "`openssl rand -hex 16` makes one"
            )
        self._settings, self._token = settings, token
        # The cookie does not reveal the token, and stops working when the token is changed.
        self._session = token and hmac.new(_bytes(token), b"session", "sha256").hexdigest()
        self.takes_token = token is not None
        self.enabled = self.takes_token or settings.user_header is not None

    async def may_read(self, request: web.Request) -> bool:
        if self._settings.public or _is_local(request) or self.proxy_user(request):
            return True
        return self.has_token(request, (await posted_form(request)).get("token", ""))

    def refusal(self, request: web.Request) -> str | None:
        """Say why this request may not write even with a valid token, or return None."""
        if not self.enabled:
            return "writing is off until a token or a proxy's user header is configured"
        return "the request came from another site" if self._is_cross_site(request) else None

    def proxy_user(self, request: web.Request) -> str | None:
        settings = self._settings
        if settings.user_header is None or (peer := _address(request.remote)) is None:
            return None
        # Refuse a header that appears twice. One copy came from the client, and may be forged.
        names = request.headers.getall(settings.user_header, [])
        if len(names) != 1 or not any(peer in network for network in settings.trusted_proxies):
            return None
        return _bytes(names[0]).decode(errors="replace").strip()[:MAX_NAME_LENGTH] or None

    def has_token(self, request: web.Request, typed: str = "") -> bool:
        """Whether the token is `typed` or in the `Authorization` header, or a session is open."""
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        sent = given.strip() if scheme.lower() == "bearer" else ""
        if scheme.lower() == "basic":
            with suppress(ValueError):
                sent = b64decode(given).decode().partition(":")[2]
        known = _matches(typed.strip(), self._token) or _matches(sent, self._token)
        return known or self.has_session(request)

    def has_session(self, request: web.Request) -> bool:
        return _matches(request.cookies.get(_SESSION_COOKIE, ""), self._session)

    def remembered_name(self, request: web.Request) -> str:
        return unquote(request.cookies.get(_NAME_COOKIE, ""))

    def remember(self, request: web.Request, response: web.StreamResponse, name: str = "") -> None:
        """Set the sign-in cookies.

        They are `SameSite=Lax`, so that a user who follows a link in a notification is signed in.
        """
        secure = request.headers.get("Origin", "").startswith("https:")
        for key, value in [(_SESSION_COOKIE, self._session or ""), (_NAME_COOKIE, quote(name))]:
            response.set_cookie(
                key, value, max_age=_COOKIE_SECONDS, httponly=True, samesite="Lax", secure=secure
            )

    def forget(self, request: web.Request, response: web.StreamResponse) -> None:
        if not self._is_cross_site(request):
            response.del_cookie(_SESSION_COOKIE)
            response.del_cookie(_NAME_COOKIE)

    def _is_cross_site(self, request: web.Request) -> bool:
        """Whether another site's page made the browser send this request (a CSRF attack).

        Browsers send `Sec-Fetch-Site` only over HTTPS or to loopback, so `Origin` is checked too.
        """
        site, origin = request.headers.get("Sec-Fetch-Site"), request.headers.get("Origin")
        if site not in (None, "same-origin"):
            return True
        if origin is None:
            # Another site's page can send JSON only after a CORS preflight request, and we never
            # approve one.
            return site is None and request.content_type != "application/json"
        if self._settings.origins:
            return origin.lower() not in map(str.lower, self._settings.origins)
        try:
            return site is None and urlsplit(origin).netloc.lower() != request.host.lower()
        except ValueError:
            return True


def _is_local(request: web.Request) -> bool:
    """Whether the request began on this machine, and was not relayed by a proxy on it.

    The `Host` header is checked too. Otherwise another site could point its own name at 127.0.0.1
    and read the pages through the user's browser (DNS rebinding).
    """
    try:
        host = urlsplit(f"//{request.host}").hostname
    except ValueError:
        return False
    peer, named = _address(request.remote), _address(host)
    own_name = host == "localhost" or (named and (named.is_loopback or named.is_unspecified))
    relayed = any(header in request.headers for header in _PROXY_HEADERS)
    return bool(peer and peer.is_loopback and own_name and not relayed)


def _address(text: str | None) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address(text or "")
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def _matches(given: str, secret: str | None) -> bool:
    return secret is not None and hmac.compare_digest(_bytes(given), _bytes(secret))


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
