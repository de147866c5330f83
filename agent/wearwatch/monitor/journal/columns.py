"""A table of readings, transposed so that numpy can reduce each signal quickly."""

import numpy as np

from wearwatch.monitor.sample import AGE, FIRST_SIGNAL, TIME, Table


class Columns:
    def __init__(self, table: Table) -> None:
        turned = table.T.copy()
        self.times, self.ages = turned[TIME], turned[AGE]
        self.values = turned[FIRST_SIGNAL:]
        """A row for each signal."""
        self.numbers = np.arange(len(self.values))
        self.is_present = ~np.isnan(self.values)
        self.counts = np.add.reduce(self.is_present, axis=1)
        """How many values each signal has."""
        self.sizes = np.add.reduce(self.is_present, axis=0)
        """How many values each reading has."""
        self.last = len(table) - 1 - self.is_present[:, ::-1].argmax(axis=1)
        """For each signal, the index of the last reading that has a value for it."""
