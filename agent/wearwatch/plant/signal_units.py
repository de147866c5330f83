"""The unit in which an asset type expects each signal."""

from wearwatch.baseline.presets import unit_in_name
from wearwatch.plant.asset_type import AssetType


def expected_unit(kind: AssetType, signal: str) -> str:
    """The unit that the type expects a signal to be in, or "" if that is unknown.

    A unit that is not stated is inferred from the zone limits (mm/s) or the preset (°C). That is
    done only if the user set no number for the signal, since such a number could be in any unit.
    """
    if stated := kind.units.get(signal) or unit_in_name(signal):
        return stated
    baseline = kind.baseline
    if baseline is None or signal in kind.limits:
        return ""
    if signal in kind.effective_limits:
        return "mm/s"
    is_modelled = kind.has_model and signal in kind.signals
    has_rises = baseline.warning_rise or baseline.alarm_rise
    if is_modelled or has_rises or signal in kind.sensors or signal in baseline.fleet:
        return ""
    is_watched = signal in baseline.watched(kind.signals)
    return "°C" if is_watched and not baseline.sizes(signal).relative else ""
