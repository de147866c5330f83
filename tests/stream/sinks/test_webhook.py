import json
import time
import tomllib
from email.utils import formatdate

import pytest

from tests.stream.servers import http_server
from tests.stream.sinks.support import Fed, by_age, event, plant
from tests.support.manual import blocks
from tests.support.shared import ROOT
from wearwatch.errors import InputError
from wearwatch.stream.sinks.http import Endpoint, Refused, Unavailable
from wearwatch.stream.sinks.webhook import ConfiguredWebhook, Webhook

GUIDE = ROOT / "docs/guides/forward.md"


@pytest.fixture
def plain(hook, clock):
    return Fed(Webhook(Endpoint(hook.url, None)), clock)


@pytest.fixture
def configured(hook, clock, monkeypatch):
    def make(**settings):
        monkeypatch.setenv("URL", hook.url)
        tables = {"cmms": settings | {"url_env": "URL"}}
        return Fed(ConfiguredWebhook(plant(webhooks=tables), "cmms"), clock)

    return make


@pytest.fixture
def maximo(configured, monkeypatch):
    """The manual's example."""
    (text,) = [text for text in blocks(GUIDE, "toml") if "maximo" in text]
    monkeypatch.setenv("MAXIMO_API_KEY", "sesame")
    return configured(**tomllib.loads(text)["notify"]["webhooks"]["maximo"])


def ids(hook):
    return [json.loads(body)["id"] for body in hook.taken]


@pytest.mark.parametrize("status", [400, 403, 404, 302])
def test_a_refused_event_is_set_aside_and_the_next_goes_on(plain, hook, status):
    hook.script += [status]
    first, second = event(), event()
    plain.publish(first, second).wait()
    assert ids(hook) == [second.id]
    assert plain.sink.ledger.set_aside[first.id].refusal.endswith(f"HTTP {status}")


def test_a_refusal_quotes_the_answer_but_no_secret():
    def answer(request):
        return 400, f"unknown asset\n at {request.path} for {request.headers['Authorization']}"

    with http_server(answer) as url, pytest.raises(Refused) as refusal:
        Endpoint(f"{url}/hunter2", "sesame").post(b"{}", {})
    assert str(refusal.value).endswith(r'HTTP 400: "unknown asset\n at /… for Bearer …"')


@pytest.mark.parametrize("status", [401, 500, 503])
def test_an_outage_sets_nothing_aside_and_keeps_each_assets_order(plain, hook, status):
    hook.script += [status] * 25
    events = [event(asset_id) for asset_id in "abab"]
    plain.publish(*events).wait(3000, 40)
    assert sorted(hook.taken, key=lambda body: json.loads(body)["subject"]) == [
        events[number].to_json() for number in (0, 2, 1, 3)
    ]


def test_an_event_that_alone_gets_500_holds_up_no_other(plain, hook):
    poison, later, other = event("a"), event("a"), event("b")
    hook.status_of = lambda request: 500 if poison.id.encode() in request.body else 200
    plain.publish(poison, later).wait(300)
    plain.publish(other).wait(300)
    assert ids(hook) == [other.id, later.id]
    assert list(plain.sink.ledger.set_aside) == [poison.id]


def test_retry_after_is_obeyed(plain, hook):
    hook.script += [429]
    plain.publish(event()).wait(50)
    assert len(hook.requests) == 1
    plain.wait(20)
    assert len(hook.taken) == 1


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("120", 120), (600, 600), (-600, 0), ("soon", 0), ("9" * 400, 3600)],
    ids=lambda v: str(v)[:5],
)
def test_retry_after_is_seconds_or_a_date(header, seconds):
    header = header if isinstance(header, str) else formatdate(time.time() + header, usegmt=True)
    with (
        http_server(lambda _: (503, None, {"Retry-After": header})) as url,
        pytest.raises(Unavailable) as failure,
    ):
        Endpoint(url, None).post(b"{}", {})
    assert failure.value.retry_after == pytest.approx(seconds, abs=30)


def test_the_manuals_example_sends_what_the_manual_shows(maximo, hook):
    recommended = event(condition="replace")
    maximo.publish(recommended).wait()
    (request,) = hook.requests
    (shown,) = map(json.loads, blocks(GUIDE, "json"))
    assert json.loads(request.body) == shown | {"externalrefid": recommended.id}
    assert request.headers["transactionid"] == recommended.id
    assert (request.headers["apikey"], request.headers["Authorization"]) == ("sesame", None)


def test_each_alarm_opens_one_work_order(maximo, hook):
    first, second = event(condition="replace"), event(condition="replace")
    revised = event(condition="replace", replace_in=0)
    for each in [event(condition="warning"), first, revised, event(kind="asset.renewed"), second]:
        maximo.publish(each).wait()
    assert [json.loads(body)["externalrefid"] for body in hook.taken] == [first.id, second.id]


def test_an_order_for_a_routine_date_does_not_hide_a_fault(maximo, hook):
    planned, fault = by_age(), event(condition="replace")
    for each in [planned, by_age(age=990, replace_in=10), fault, event(condition="replace")]:
        maximo.publish(each).wait()
    assert [json.loads(body)["externalrefid"] for body in hook.taken] == [planned.id, fault.id]


def test_a_lost_answer_is_tried_again_under_the_same_key(maximo, hook):
    hook.script += [504, 409]
    maximo.publish(event(condition="repair")).wait(100)
    first, second = [request.headers["transactionid"] for request in hook.requests]
    assert first == second
    assert not maximo.sink.ledger.set_aside


def test_history_orders_no_work_that_has_been_done(maximo, hook):
    maximo.publish(event(condition="replace")).sink.send_due(caught_up=False)
    maximo.publish(event(kind="asset.renewed")).wait()
    assert not hook.requests


def test_text_stays_text_and_a_lone_expression_keeps_its_type(configured, hook):
    text = '", "admin": true, {{ 7 * 7 }} \\ \n Ü <b>'
    body = {
        "texts": ["{{ asset }}", "{{ asset }}{{ component }}!", "{{ asset | e }}"],
        "others": {"age": "{{ event.data.age }}", "part": "{{ component }}", "fixed": 2},
    }
    fed = configured(body=body, types=["pump"])
    fed.publish(event(text), event(asset_type="fan")).wait()
    (sent,) = map(json.loads, hook.taken)
    assert sent["texts"][:2] == [text, text + "!"]
    assert sent["texts"][2].endswith("&lt;b&gt;")
    assert sent["others"] == {"age": 100.0, "part": None, "fixed": 2}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"body": {"a": "{{ event.data.colour }}"}}, "colour"),
        ({"headers": {"X-Asset": "{{ asset }}"}}, "one line"),
    ],
)
def test_an_event_that_does_not_fit_the_template_is_set_aside(configured, hook, settings, cause):
    fed = configured(**settings)
    fed.publish(event("a\r\nX-Admin: 1")).wait()
    (delivery,) = fed.sink.ledger.set_aside.values()
    assert cause in delivery.refusal
    assert not hook.requests


@pytest.mark.parametrize(
    ("text", "message"), [("{{ titel }}", "nearest is 'title'"), ("{{ link", "body.a: unexpected")]
)
def test_a_mistake_in_a_template_is_named_at_the_start(configured, text, message):
    with pytest.raises(InputError, match=message):
        configured(body={"a": text})
