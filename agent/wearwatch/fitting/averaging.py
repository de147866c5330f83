"""Adapting an asset type that was fitted to averaged readings, so that it can run on raw ones."""

import math
from dataclasses import replace

from wearwatch.fitting.proposal import Proposal
from wearwatch.formatting import readable
from wearwatch.history.build import Histories


def for_raw_readings(proposal: Proposal, fleet: Histories) -> Proposal:
    """Store the fit's averaging interval in the asset type, and make its limits tolerate noise."""
    kind, sizes, seconds = proposal.asset_type, fleet.values_per_mean, fleet.interval_seconds
    averaged = [name for name in kind.wanted_signals if name in sizes]
    if not averaged or seconds is None:
        return proposal
    limits = dict(kind.limits)
    for name in limits.keys() & sizes.keys() if "limits" not in proposal.edited else ():
        # Limits are checked on raw values, not on means. If a mean covers n values, noise alone
        # puts about log2(n) in a row above it. So require that many more readings in a row.
        in_a_row = limits[name].readings + math.ceil(math.log2(sizes[name]))
        limits[name] = limits[name].model_copy(update={"readings": in_a_row})
    which = "The signals" if len(averaged) == len(kind.wanted_signals) else "The dense signals"
    note = f"{which} were averaged over {readable(seconds)} s, as the monitor will average them."
    kind = kind.changed(interval_seconds=seconds, limits=limits)
    return replace(proposal, asset_type=kind, notes=(*proposal.notes, note))
