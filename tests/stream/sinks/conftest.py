from types import SimpleNamespace

import pytest

from tests.stream.servers import http_server
from tests.stream.sinks.support import Clock, mail_server


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


@pytest.fixture
def mailbox():
    with mail_server() as mailbox:
        yield mailbox


@pytest.fixture
def hook():
    """Answers with the statuses in `script`, and then as `status_of` says."""
    hook = SimpleNamespace(script=[], status_of=lambda _: 200, requests=[], taken=[])

    def answer(request):
        status = hook.script.pop(0) if hook.script else hook.status_of(request)
        hook.requests.append(request)
        if status < 300:
            hook.taken.append(request.body)
        asked = {"Retry-After": 60} if status == 429 else {}
        return status, None, {"Location": "/elsewhere"} | asked

    with http_server(answer) as url:
        hook.url = f"{url}/secret-path"
        yield hook
