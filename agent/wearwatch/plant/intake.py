"""The keys of a plant file that say how outside data is to be read."""

from wearwatch.settings import Settings


class PlantIntake(Settings):
    """Top-level keys."""

    time_zone: str = "UTC"
    """Of times that name none."""


class TypeIntake(Settings):
    """Keys of an asset type."""
