"""Formats notices as one message, and sends it through Apprise. Users' text is escaped."""

import copy
import logging
import re
from collections import Counter

from apprise import Apprise, NotifyBase, NotifyFormat, NotifyType
from apprise.conversion import text_to_markdown
from apprise.plugins.email import NotifyEmail

from wearwatch.errors import InputError
from wearwatch.stream.sinks.http import Unavailable, redacted
from wearwatch.stream.sinks.ledger import Notice
from wearwatch.stream.sinks.plant_status import ALARM, WARNING
from wearwatch.stream.sinks.wording import Wording

_MAX_LISTED, _MAX_EXPLAINED = 200, 20
# Apprise logs what a mail server answered only at the debug level, with this prefix.
_SERVERS_ANSWER = "Socket Exception: "
_TIMEOUT_SECONDS = 30
# Matches the characters that Markdown would read as a link, code, emphasis or HTML. We escape them
# in titles, because Apprise does not.
_TITLE_MARKUP = re.compile(r"[\\\[\]<>`*~]|\b_|_\b")


class Channel:
    """One destination of a notification route, such as a mail address or a chat channel."""

    def __init__(self, service: NotifyBase, url: str, wording: Wording) -> None:
        self._service, self._url, self._wording = service, url, wording
        self._is_markdown = service.resolve_format(NotifyFormat.TEXT) == NotifyFormat.MARKDOWN

    def send(self, notices: list[Notice]) -> None:
        """Send the notices as one message.

        Any failure raises `Unavailable`, because Apprise cannot tell a refusal from an outage.
        """
        notices = sorted(notices, key=lambda notice: (-notice.rank, notice.headline))
        title, body = self._single(notices[0]) if len(notices) == 1 else self._digest(notices)
        if self._is_markdown and self._service.title_maxlen > 0:
            title = _TITLE_MARKUP.sub(r"\\\g<0>", title)
        elif self._is_markdown:
            title = text_to_markdown(title)
        rank = notices[0].rank
        kind = NotifyType.WARNING if rank == WARNING else NotifyType.INFO
        with Apprise(self._service).notify(
            body,
            self._unmentioned(title),
            NotifyType.FAILURE if rank >= ALARM else kind,
            NotifyFormat.MARKDOWN if self._is_markdown else NotifyFormat.TEXT,
            timeout=_TIMEOUT_SECONDS,
            log_level=logging.DEBUG,
        ) as result:
            if not result:
                causes = [
                    entry.message.removeprefix(_SERVERS_ANSWER).rstrip(".")
                    for entry in result.logs()
                    if entry.level != "DEBUG" or entry.message.startswith(_SERVERS_ANSWER)
                ]
                cause = redacted(". ".join(causes), self._url)[:300] or "it failed"
                raise Unavailable(f"{self._service.service_name}: {cause}")

    def _single(self, notice: Notice) -> tuple[str, str]:
        link = self._link("Open the page", notice.part)
        room = self._service.body_maxlen - len(link) - 2
        details = list(notice.details)
        # If the message is too long for the service, shorten the details and keep the link.
        while details and len(text := "\n\n".join(map(self._text, details))) > room:
            details[-1:] = [details[-1][:-20] + "…"] if len(details[-1]) > 20 else []
        return f"{notice.label}: {notice.headline}", f"{text}\n\n{link}" if details else link

    def _digest(self, notices: list[Notice]) -> tuple[str, str]:
        counts = Counter(notice.label.lower() for notice in notices)
        summary = ", ".join(f"{label} {count:,}" for label, count in counts.items())
        fleet = self._link("The fleet's page", "")
        room, items = self._service.body_maxlen - len(fleet) - len("And 999,999 more.\n\n"), []
        for notice in notices[:_MAX_LISTED]:
            item = self._link(f"{notice.label}: {notice.headline}", notice.part)
            if room < len(item) + 2:
                break
            items.append(item)
            room -= len(item) + 2
        # Add reasons to the first items, for as long as the message has room.
        for place, notice in enumerate(notices[: min(len(items), _MAX_EXPLAINED)]):
            if notice.details and len(why := self._text(notice.details[0])) < room:
                items[place] += f"\n{why}"
                room -= len(why) + 1
        if left := len(notices) - len(items):
            items.append(f"And {left:,} more.")
        return f"{len(notices):,} changes: {summary}", "\n\n".join([*items, fleet])

    def _link(self, text: str, part: str) -> str:
        text, link = self._text(text), self._wording.link(part)
        return f"[{text}]({link})" if self._is_markdown else f"{text}\n{link}"

    def _text(self, text: str) -> str:
        return self._unmentioned(text_to_markdown(text) if self._is_markdown else text)

    def _unmentioned(self, text: str) -> str:
        """Put a zero-width space after each `@`, so that `@everyone` in a note alerts nobody."""
        return text if isinstance(self._service, NotifyEmail) else text.replace("@", "@\u200b")


def open_channels(urls: list[str], place: str, wording: Wording) -> list[Channel]:
    # Silence these libraries, because their logs include URLs and tokens. We log failures
    # ourselves, with the secrets removed.
    for library in ("apprise", "urllib3"):
        logging.getLogger(library).propagate = False
        logging.getLogger(library).addHandler(logging.NullHandler())
    logging.getLogger("apprise").setLevel(logging.DEBUG)
    channels = []
    for url in urls:
        if (service := Apprise.instantiate(url)) is None:
            scheme = re.match(r"\w{2,20}(?=://)", url)
            what = f"this {scheme[0]}:// URL" if scheme else "this, as it is not a URL"
            raise InputError(f"{place}: Apprise cannot use {what}; `apprise --details` lists them")
        if not isinstance(service, NotifyEmail):
            channels.append(Channel(service, url, wording))
            continue
        if not service.targets:
            raise InputError(f"{place}: the mail URL has no valid address in `to`")
        # Give each address its own channel. Otherwise one wrong address would fail the whole
        # message, and every retry would mail the others again.
        for target in service.targets:
            single = copy.copy(service)
            single.targets = [target]
            channels.append(Channel(single, url, wording))
    return channels
