"""`wearwatch forward`"""

import json
import os
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from wearwatch.cli import kafka_options as options
from wearwatch.errors import InputError

if TYPE_CHECKING:
    from wearwatch.plant import Plant
    from wearwatch.stream.sinks.sink import Sink

_NOTIFY = "Tell people at this Apprise URL, as well as at the plant file's routes. Repeatable."
_WEBHOOK = "Post events to this URL, or as the plant file's webhook of this name says."
_ALERTMANAGER = "Raise alerts here. Repeat it for each peer."
_SET_ASIDE = "Act on the events that the webhook has refused, and exit."
_GROUP = "One for each target. Default: GROUP.notify, GROUP.webhook[.NAME] or GROUP.alertmanager."
_PORT = "Serve /metrics, /healthz and /livez here."


def forward(
    plant_file: options.PlantArgument,
    notify: Annotated[
        list[str] | None, options.env_option("NOTIFY", _NOTIFY, metavar="URL")
    ] = None,
    webhook: Annotated[
        str | None, options.env_option("WEBHOOK", _WEBHOOK, metavar="URL|NAME")
    ] = None,
    alertmanager: Annotated[
        list[str] | None, options.env_option("ALERTMANAGER", _ALERTMANAGER, metavar="URL")
    ] = None,
    set_aside: Annotated[
        Literal["list", "resend", "discard"] | None, typer.Option(help=_SET_ASIDE)
    ] = None,
    broker: options.BrokerOption = None,
    consumer_group: Annotated[str | None, typer.Option(help=_GROUP)] = None,
    host: options.HostOption = "127.0.0.1",
    port: Annotated[int | None, options.env_option("PORT", _PORT, min=0, max=65_535)] = None,
    log_format: options.LogFormatOption = "text",
) -> None:
    """Send notifications of alarms, or forward events to a webhook or to Alertmanager.

    With no target option, it notifies the routes in the plant file.

    $WEARWATCH_FORWARD_TOKEN, if set, is sent to a webhook or Alertmanager as a bearer token.
    """
    from wearwatch.plant.plant import read_plant_text
    from wearwatch.stream.logs import set_up_logs
    from wearwatch.stream.sinks.service import run_forwarder

    text = read_plant_text(plant_file)
    plant = options.load_plant_at(plant_file, broker)
    targets = {"notify": notify, "webhook": webhook, "alertmanager": alertmanager}
    given = [name for name, target in targets.items() if target]
    if set_aside:
        given = ["webhook"]
    if len(given) > 1 or not (given or plant.notify.routes):
        raise InputError("give one of --notify, --webhook and --alertmanager")
    kind = given[0] if given else "notify"
    if webhook in plant.notify.webhooks:
        kind += f".{webhook}"
    elif webhook and "://" not in webhook:
        names = ", ".join(plant.notify.webhooks) or "none"
        raise InputError(f"--webhook must be a URL, or a name under [notify.webhooks]: {names}")
    group = consumer_group or f"{plant.kafka.group}.{kind}"
    set_up_logs("info", log_format == "json")
    if set_aside:
        _handle_set_aside(plant, group, set_aside)
    else:
        sink = _sink(plant, notify or [], webhook, alertmanager)
        raise typer.Exit(run_forwarder(plant, text, group, sink, host, port))


def _sink(
    plant: "Plant", notify: list[str], webhook: str | None, peers: list[str] | None
) -> "Sink":
    from wearwatch.stream.sinks.alertmanager import Alertmanager
    from wearwatch.stream.sinks.http import Endpoint
    from wearwatch.stream.sinks.notifier import Notifier
    from wearwatch.stream.sinks.webhook import ConfiguredWebhook, Webhook

    token = os.environ.get("WEARWATCH_FORWARD_TOKEN")
    if webhook and webhook in plant.notify.webhooks:
        return ConfiguredWebhook(plant, webhook)
    if webhook:
        return Webhook(Endpoint(webhook, token))
    return Alertmanager(plant, peers, token) if peers else Notifier(plant, notify)


def _handle_set_aside(
    plant: "Plant", group: str, action: Literal["list", "resend", "discard"]
) -> None:
    """List, resend or discard the events that a webhook refused, printing each as JSON."""
    from wearwatch.stream.errors import StreamError
    from wearwatch.stream.sinks.forwarder import handle_set_aside

    try:
        deliveries = handle_set_aside(plant.kafka, group, None if action == "list" else action)
    except StreamError as error:
        raise InputError(str(error)) from None
    for delivery in deliveries:
        print(json.dumps({"refusal": delivery.refusal, "event": json.loads(delivery.event)}))
    outcome = "" if action == "list" or not deliveries else f", and will {action} them as it runs"
    typer.echo(f"{group} has set aside {len(deliveries):,} event(s){outcome}.", err=True)
