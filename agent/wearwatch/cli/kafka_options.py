"""Options and helpers shared by the commands that connect to Kafka."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from wearwatch.errors import InputError

if TYPE_CHECKING:
    from wearwatch.plant import Plant


def env_option(name: str, text: str, **more: Any) -> Any:
    return typer.Option(envvar=f"WEARWATCH_{name}", help=text, **more)


PlantArgument = Annotated[
    Path, typer.Argument(metavar="PLANT", envvar="WEARWATCH_PLANT", help="The plant file (TOML).")
]
_BROKER_HELP = "Kafka brokers, separated by commas. Overrides the plant file."
BrokerOption = Annotated[str | None, env_option("BROKER", _BROKER_HELP, metavar="HOST:PORT")]
GroupOption = Annotated[str | None, env_option("GROUP", "Overrides the plant file's group.")]
HostOption = Annotated[str, env_option("HOST", "The address to listen on.")]
PortOption = Annotated[int, env_option("PORT", "The port; 0 for any free one.", min=0, max=65_535)]
LogFormatOption = Annotated[Literal["text", "json"], env_option("LOG_FORMAT", "The log format.")]
LogLevelOption = Annotated[
    Literal["debug", "info", "warning", "error"],
    env_option("LOG_LEVEL", "The lowest level logged."),
]


def load_plant_at(path: Path, broker: str | None, group: str | None = None) -> "Plant":
    from wearwatch.plant import load_plant

    return plant_at(load_plant(path), broker, group)


def plant_at(plant: "Plant", broker: str | None, group: str | None = None) -> "Plant":
    from pydantic import ValidationError

    kafka = plant.kafka
    for flag, key, value in [("--broker", "brokers", broker), ("--group", "group", group)]:
        if value is not None:
            try:
                kafka = kafka.model_validate(dict(kafka) | {key: value})
            except ValidationError as error:
                cause = error.errors()[0]["msg"].removeprefix("Value error, ")
                raise InputError(f"{flag}: {cause}") from None
    return plant.model_copy(update={"kafka": kafka})
