"""The `[types.NAME.fitted]` table."""

from typing import Annotated

from pydantic import Field

from wearwatch.messages.inputs import Name
from wearwatch.settings import Positive, Settings


class FitRecord(Settings):
    """The options that `fit` was given, so that a backtest or a refit can use them again."""

    model: Name = "auto"
    """The model that was asked for."""
    signals: tuple[Name, ...] | None = None
    """The signals that `fit` could choose from. Default: all in the history."""
    shared: tuple[Name, ...] = ()
    """For a component, those of its signals that were measured on the machine as a whole."""
    failure_level: float | None = None
    """The reading at which a part has failed."""
    typical_life: Positive | None = None
    """The life that was expected before the history was seen."""
    learn_for: Positive | None = None
    """The baseline's learning period, if it was given."""
    context: tuple[Name, ...] | None = None
    """The context signals, if they were given."""
    preset: Name | None = None
    """The baseline's preset, if it was given."""
    folds: Annotated[int, Field(ge=0)] | None = None
    """The number of cross-validation folds used to choose the model."""
    checksums: dict[Name, Name] = Field(default_factory=dict)
    """Checksums of the tables that `fit` wrote, by which a refit detects and keeps your edits."""
