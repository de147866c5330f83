"""HTTP requests that follow no redirect, which would drop a POST's body or leak its login."""

import base64
from email.message import Message
from typing import NamedTuple
from urllib.request import HTTPRedirectHandler, Request, build_opener

_TIMEOUT_SECONDS = 10


class _NoRedirects(HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        return None


_opener = build_opener(_NoRedirects)


class Response(NamedTuple):
    body: bytes
    headers: Message


def open_url(request: Request) -> Response:
    """Send the request. Any status other than 2xx raises `HTTPError`."""
    request.add_header("User-Agent", "wearwatch")
    with _opener.open(request, timeout=_TIMEOUT_SECONDS) as response:
        return Response(response.read(), response.headers)


def basic_authorization(username: str, password: str) -> str:
    return "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()
