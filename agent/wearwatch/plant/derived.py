"""One `[types.NAME.derived.SIGNAL]` table."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from wearwatch.messages.inputs import Name
from wearwatch.settings import NonNegative, Positive, Settings

Feature = Literal[
    "rms",
    "peak",
    "crest-factor",
    "kurtosis",
    "band-rms",
    "velocity-rms",
    "envelope",
    "residual-kurtosis",
    "fm4",
    "sideband-ratio",
]

_GEAR_FAULTS = {
    "residual-kurtosis": "a damaged gear tooth",
    "fm4": "a damaged gear tooth",
    "sideband-ratio": "a damaged or eccentric gear",
}
_BEARING_FAULTS = {
    "outer": "a defect on the outer race",
    "inner": "a defect on the inner race",
    "roller": "a defect on a roller",
    "cage": "a damaged cage",
}
_NEEDED_KEYS: dict[str, tuple[str, ...]] = {
    "band-rms": ("band", "sample_rate"),
    "velocity-rms": ("sample_rate",),
    "envelope": ("defect", "rollers", "diameter_ratio", "sample_rate"),
    **dict.fromkeys(_GEAR_FAULTS, ("teeth",)),
}


class Derived(Settings):
    """A signal that is computed from raw samples."""

    waveform: Name
    """The name of the reading's value that holds the array of samples."""
    feature: Feature
    """The condition indicator to compute from the samples."""
    sample_rate: Positive | Name | None = None
    """The sample rate in Hz, or the name of the reading's value that holds it."""
    band: tuple[NonNegative, Positive] | None = None
    """The frequency band, in Hz. For `velocity-rms` the default is 10 to 1,000 Hz, and starts from
    2 Hz at 600 rpm or less. For `envelope` it is found from the data."""
    unit: Literal["g", "m/s2"] = "g"
    """The unit of the samples, for `velocity-rms`. The result is in mm/s."""
    shaft_rpm: Positive | Name | None = None
    """The shaft speed, or the name of the value that holds it, if there is no tachometer."""
    tachometer: Name | None = None
    """The name of the value that holds a pulse train, sampled along with the waveform."""
    pulses_per_revolution: Positive = 1.0
    """Tachometer pulses for one turn of the shaft."""
    defect: Literal["outer", "inner", "roller", "cage"] | None = None
    """The part of the bearing whose frequency `envelope` measures."""
    rollers: Annotated[int, Field(ge=3, le=1000)] | None = None
    """The number of balls or rollers in one row of the bearing."""
    diameter_ratio: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The diameter of a roller divided by the bearing's pitch diameter."""
    contact_angle: Annotated[float, Field(ge=0, le=90)] = 0.0
    """The bearing's contact angle, in degrees."""
    teeth: Annotated[int, Field(ge=2, le=10_000)] | None = None
    """The number of teeth of the gear on the shaft."""
    sidebands: Annotated[int, Field(ge=0)] = 0
    """How many sidebands to count on each side of the gear mesh frequency. If 0, `fm4` uses 1 and
    `sideband-ratio` uses 3."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        feature = self.feature
        for key in _NEEDED_KEYS.get(feature, ()):
            if getattr(self, key) is None:
                raise ValueError(f"{feature} needs `{key}`")
        needs_speed = feature == "envelope" or feature in _GEAR_FAULTS
        if needs_speed and self.tachometer is None and None in (self.shaft_rpm, self.sample_rate):
            raise ValueError(f"{feature} needs `tachometer`, or `shaft_rpm` and `sample_rate`")
        if feature in _GEAR_FAULTS and self.teeth:
            sidebands = max(self.sidebands, feature == "fm4")
            if 2 * sidebands + 1 >= self.teeth:
                raise ValueError("so many `sidebands` would leave no residual")
        if self.defect and feature != "envelope":
            raise ValueError("`defect` is for the feature envelope")
        if self.band:
            if feature not in ("band-rms", "velocity-rms", "envelope"):
                raise ValueError("`band` is for the features band-rms, velocity-rms and envelope")
            if self.band[0] >= self.band[1]:
                raise ValueError("`band` must be [lowest, highest], in Hz")
        return self

    @property
    def ingredients(self) -> tuple[str, ...]:
        """The names of the reading's values that this signal is computed from."""
        named = (self.waveform, self.tachometer, self.shaft_rpm, self.sample_rate)
        return tuple(name for name in named if isinstance(name, str))

    @property
    def defect_order(self) -> float:
        """The defect's frequency as a multiple of the shaft speed, if the outer race is fixed."""
        assert self.defect and self.rollers and self.diameter_ratio
        ratio = self.diameter_ratio * math.cos(math.radians(self.contact_angle))
        return {
            "outer": self.rollers * (1 - ratio) / 2,
            "inner": self.rollers * (1 + ratio) / 2,
            # This is twice the ball spin frequency, because the defect strikes both races.
            "roller": (1 - ratio**2) / self.diameter_ratio,
            "cage": (1 - ratio) / 2,
        }[self.defect]

    @property
    def likely_fault(self) -> str | None:
        """What a rise in this signal points to."""
        return _BEARING_FAULTS[self.defect] if self.defect else _GEAR_FAULTS.get(self.feature)
