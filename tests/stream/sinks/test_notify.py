"""Against a real mail server. Slack and Teams are stand-ins on loopback."""

import io
import json
import logging
import re
from datetime import UTC, datetime, timedelta

import pytest
import requests
from apprise import URLBase
from apprise.plugins.slack import NotifySlack
from markdown_it import MarkdownIt

from tests.stream.sinks.support import PAGE, Fed, advice, by_age, event, plant
from wearwatch.errors import InputError
from wearwatch.messages import Alarm
from wearwatch.stream.sinks.notifier import Notifier

HOUR = 3600
REPLACE = "Replace P-101 by 3 Mar 2026, 10:00 UTC"
MARKUP = "<!channel> <at>all</at> @everyone [x](https://x.example) *a* _b_ <b>&amp;"


@pytest.fixture(autouse=True)
def unthrottled(monkeypatch):
    monkeypatch.setattr(URLBase, "throttle", lambda *_, **__: None)


@pytest.fixture
def crew(mailbox, clock):
    return Fed(Notifier(plant(), [mailbox.url()]), clock)


def test_people_hear_of_an_alarm_its_escalation_and_its_end_but_not_of_dates(crew, mailbox):
    for each in [
        event(),
        event(condition="warning"),
        event(condition="warning", kind="inspection.scheduled", next_inspection_in=3),
        event(condition="replace"),
        event(condition="replace", replace_in=40),
        event(condition="replace", replace_in=0),
        event(kind="asset.renewed"),
        event(),
    ]:
        crew.publish(each).wait(100)
    assert mailbox.subjects() == [
        "Warning: Inspect P-101 by 2 Mar 2026, 10:00 UTC",
        f"Escalated: {REPLACE}",
        "Escalated: Replace P-101 now",
        "Ended: P-101 is no longer in alarm",
    ]


def test_a_mail_gives_the_reason_and_the_link_as_plain_text(crew, mailbox):
    crew.publish(event("Pumpe Ü&1\r\nBcc: x", "repair", component="seal", reason=MARKUP)).wait()
    (mail,) = mailbox.mails
    assert mail["Subject"] == r"Alarm: Repair Pumpe Ü&1\r\nBcc: x seal"
    assert mail.get_content_type() == "text/plain"
    assert mail.get_content().splitlines() == [
        MARKUP,
        "",
        "First seen 1 Mar 2026, 10:00 UTC.",
        "",
        "Open the page",
        f"{PAGE}/asset?id=Pumpe%20%C3%9C%261%0D%0ABcc%3A%20x&component=seal",
    ]


def test_a_flood_is_one_digest_with_the_gravest_first(crew, mailbox):
    crew.publish(*(event(f"F-{n}", "warning") for n in range(500)), event(condition="replace"))
    crew.wait(HOUR, 100)
    assert mailbox.subjects() == ["501 changes: alarm 1, warning 500"]
    text = mailbox.mails[0].get_content()
    assert text.startswith(f"Alarm: {REPLACE}")
    assert re.search(r"And \d+ more", text)
    assert text.count("Vibration is 3 times its baseline.") == 20


def test_a_slow_flood_is_rationed_and_loses_nothing(crew, mailbox):
    for number in range(25):
        crew.publish(event(f"F-{number}", "repair")).wait(10, 2)
    assert len(mailbox.mails) == 5
    crew.wait(100)
    assert mailbox.subjects()[5:] == ["20 changes: alarm 20"]


@pytest.mark.parametrize("state", ["acknowledged", "shelved"])
def test_an_alarm_is_repeated_until_someone_answers_and_again_once_that_runs_out(
    crew, mailbox, state
):
    crew.publish(event(condition="replace")).wait(20 * HOUR, 200)
    assert mailbox.subjects() == [f"Alarm: {REPLACE}", *[f"Not acknowledged: {REPLACE}"] * 2]
    crew.publish(event(condition="replace", state=state, kind=f"alarm.{state}")).wait(48 * HOUR)
    assert len(mailbox.mails) == 3
    crew.schedule(advice(condition="replace"))
    crew.wait(HOUR)
    assert len(mailbox.mails) == 4


def test_the_schedules_tell_what_no_event_did_but_not_a_replay(crew, mailbox):
    crew.sink.status.update_advice("P-101", advice(condition="replace", alarm=None).to_json(), True)
    crew.wait()
    crew.schedule(advice())
    crew.wait()
    crew.schedule(advice(condition="replace"))
    crew.wait(200)
    assert mailbox.subjects() == [f"Alarm: {REPLACE}"]
    crew.sink.status.update_advice("P-101", None)
    crew.wait(200)
    assert "no longer monitored" in mailbox.mails[1].get_content()


def test_advice_that_wavers_ends_no_alarm_until_it_has_long_been_calm(crew, mailbox):
    crew.publish(event(condition="replace")).wait()
    for condition in ["normal", "replace", "warning", "replace", "normal"]:
        crew.schedule(advice(condition=condition))
        crew.wait(HOUR)
    assert len(mailbox.mails) == 1
    crew.wait(7 * HOUR)
    assert mailbox.subjects()[1:] == ["Ended: P-101 is no longer in alarm"]


def test_shelving_runs_out_without_new_advice(crew, mailbox):
    until = datetime.now(UTC) + timedelta(hours=2)
    shelved = Alarm(level="alarm", since=None, state="shelved", until=until)
    crew.publish(event(condition="repair", alarm=shelved, kind="alarm.shelved")).wait(HOUR)
    assert not mailbox.mails
    crew.wait(12 * HOUR, 24)
    assert mailbox.subjects() == ["Alarm: Repair P-101", "Not acknowledged: Repair P-101"]


def test_a_replacement_by_age_is_a_routine_date_until_it_draws_near(crew, mailbox):
    crew.publish(event(condition="replace")).wait()
    crew.publish(by_age("asset.renewed"), by_age()).wait(745 * HOUR)
    assert [subject.split(":")[0] for subject in mailbox.subjects()] == ["Alarm", "Ended"]
    crew.wait(7 * HOUR)
    assert mailbox.subjects()[2].startswith("Alarm: Replace P-101 by")


def test_routes_choose_by_asset_type_and_urgency(mailbox, clock, monkeypatch):
    routes = {
        "hall": {"assets": ["P-1*"]},
        "fans": {"types": ["fan"]},
        "boss": {"urgency": "alarm"},
        "log": {"urgency": "routine"},
    }
    for name, route in routes.items():
        route["url_env"] = name
        monkeypatch.setenv(name, mailbox.url(f"{name}@plant.example"))
    fed = Fed(Notifier(plant(routes=routes), []), clock)
    fed.publish(event("P-101", "warning"), event("P-201", "repair"), event("P-301"))
    fed.publish(event("F-1", kind="sensor.suspect", asset_type="fan")).wait()
    assert {name: mailbox.subjects(f"{name}@plant.example") for name in routes} == {
        "hall": ["Warning: Inspect P-101 by 2 Mar 2026, 10:00 UTC"],
        "fans": ["Warning: Check the sensors of F-1"],
        "boss": ["Alarm: Repair P-201"],
        "log": ["4 changes: alarm 1, warning 2, inspection scheduled 1"],
    }


def test_an_outage_loses_nothing_not_even_an_alarm_that_ends_during_it(crew, mailbox):
    mailbox.is_down = True
    crew.publish(event(condition="replace")).wait(100)
    crew.publish(event(kind="alarm.ended")).wait(100)
    assert crew.sink.problems()
    mailbox.is_down = False
    crew.wait(400)
    (mail,) = mailbox.mails
    assert f"It ended before this could be sent: {REPLACE}" in mail.get_content()
    assert not crew.sink.problems()


def test_a_refused_message_or_address_holds_up_no_other(mailbox, clock):
    url = mailbox.url("typo@plant.example,crew@plant.example")
    fed = Fed(Notifier(plant(), [url]), clock)
    fed.publish(event("SPAM", "repair")).wait(100)
    fed.publish(event(condition="repair")).wait(1000, 20)
    assert mailbox.subjects() == ["Alarm: Repair P-101"]
    assert all("554" in problem for problem in fed.sink.problems()) and fed.sink.problems()


def test_people_hear_of_events_that_a_webhook_has_refused(crew, mailbox):
    crew.sink.status.set_aside["wearwatch.webhook"] = 2
    crew.wait(HOUR)
    assert mailbox.subjects() == ["Not delivered: A webhook has refused 2 event(s)"]


def test_slack_gets_no_markup_or_mention(hook, clock, monkeypatch):
    monkeypatch.setattr(NotifySlack, "webhook_url", hook.url)
    url = "slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ"
    Fed(Notifier(plant(), [url]), clock).publish(event(MARKUP, "repair", reason=MARKUP)).wait(5, 1)
    payload = json.loads(hook.taken[0])
    (attachment,) = payload["attachments"]
    assert payload["mrkdwn"] is False
    for text in (attachment["title"], attachment["text"]):
        assert "&lt;!channel&gt;" in text
        assert not re.search("[<>]|@everyone", text)


@pytest.mark.parametrize("count", [1, 40])
def test_teams_gets_our_links_and_no_others(hook, clock, monkeypatch, count):
    post = requests.post
    monkeypatch.setattr(requests, "post", lambda _, **options: post(hook.url, **options))
    fed = Fed(Notifier(plant(), ["workflow://127.0.0.1/flow/signature"]), clock)
    fed.publish(*(event(f"{MARKUP}{n}", "repair", reason=MARKUP * 30) for n in range(count)))
    fed.wait()
    (card,) = [json.loads(body)["attachments"][0]["content"] for body in hook.taken]
    title, body = [block["text"] for block in card["body"] if "text" in block]
    page = MarkdownIt().render(f"{title}\n\n{body}")
    assert set(re.findall(r"<(\w+)", page)) == {"p", "a"}
    assert all(link.startswith(PAGE) for link in re.findall(r'href="(.*?)"', page))
    assert "[x](https://x.example) *a* _b_" in page
    assert "entities" not in card["msteams"]
    assert len(body) <= 1000


def test_no_secret_is_logged(hook, clock, monkeypatch):
    logged = io.StringIO()
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(logged)])
    hook.status_of = lambda _: 403
    url = hook.url.replace("http://", "json://user:hunter2@") + "?+key=sesame"
    fed = Fed(Notifier(plant(), [url]), clock)
    fed.publish(event(condition="repair")).wait()
    with pytest.raises(InputError, match="cannot use this slack:// URL") as error:
        Notifier(plant(), ["slack://hunter2!/sesame!/x"])
    assert "403" in logged.getvalue()
    assert not re.search("hunter2|sesame|secret-path", logged.getvalue() + str(error.value))


@pytest.mark.parametrize(
    ("route", "message"),
    [
        ({"url_env": "UNSET"}, r"\[notify.routes.crew\] needs a URL, and \$UNSET holds none"),
        ({"url_env": "CREW", "types": ["pumps"]}, "the nearest is 'pump'"),
    ],
)
def test_a_route_that_would_tell_nobody_is_refused(route, message, mailbox, monkeypatch):
    monkeypatch.setenv("CREW", mailbox.url())
    with pytest.raises(InputError, match=message):
        Notifier(plant(routes={"crew": route}), [])
