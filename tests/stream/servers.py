"""Small HTTP servers on loopback, in place of a webhook, an OAuth server and a Schema Registry."""

import base64
import json
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs, unquote, urlsplit


@contextmanager
def http_server(answer):
    """Gives the URL. `answer(request)` returns a status, a JSON body and, optionally, headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers["Content-Length"] or 0))
            path = unquote(urlsplit(self.path).path)
            request = SimpleNamespace(
                method=self.command, path=path, headers=self.headers, body=body
            )
            status, content, *headers = answer(request)
            self.send_response(status)
            for name, value in dict(*headers).items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(b"" if content is None else json.dumps(content).encode())

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def unsigned_token(user, seconds):
    """A JSON Web Token of the kind that Kafka's default validator, meant for tests, accepts."""
    claims = {"sub": user, "iat": time.time() - 1, "exp": time.time() + seconds}
    parts = (json.dumps(part).encode() for part in ({"alg": "none"}, claims))
    return "".join(base64.urlsafe_b64encode(part).decode().rstrip("=") + "." for part in parts)


def login_of(request):
    return base64.b64decode(
        request.headers.get("Authorization", "").removeprefix("Basic ")
    ).decode()


class TokenServer:
    """RFC 6749's client credentials grant, for any client that has the secret."""

    secret = "open-sesame"

    def __init__(self, lifetime):
        self.lifetime, self.issued, self.is_down = lifetime, [], False

    def __call__(self, request):
        client, _, secret = login_of(request).partition(":")
        if self.is_down:
            return 503, None
        if secret != self.secret:
            return 401, {"error": "invalid_client"}
        if parse_qs(request.body.decode())["grant_type"] != ["client_credentials"]:
            return 400, {"error": "unsupported_grant_type"}
        self.issued.append(unsigned_token(client, self.lifetime))
        return 200, {"access_token": self.issued[-1], "expires_in": self.lifetime}


class RegistryServer:
    """The routes of Confluent's Schema Registry API that register and fetch a schema."""

    def __init__(self):
        self.schemas, self.status, self.logins = [], None, set()

    def __call__(self, request):
        self.logins.add(login_of(request))
        if self.status:
            return self.status, {"error_code": self.status, "message": "not now"}
        match request.method, request.path.split("/")[1:]:
            case "POST", ["subjects", subject, "versions"]:
                own = {"subject": subject, "version": 1, "id": len(self.schemas) + 1}
                self.schemas.append(json.loads(request.body) | own)
                return 200, {"id": own["id"]}
            case "GET", ["schemas", "ids", number] if 0 < int(number) <= len(self.schemas):
                return 200, self.schemas[int(number) - 1]
            case "GET", ["schemas", "ids", number] if int(number) >= 2**31:
                return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
            case "GET", ["subjects", subject, "versions", _]:
                missing = 404, {"error_code": 40401, "message": "Subject not found"}
                return next(((200, s) for s in self.schemas if s["subject"] == subject), missing)
        return 404, {"error_code": 40403, "message": "Schema not found"}
