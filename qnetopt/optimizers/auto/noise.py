"""Whether the simulator has noise, as far as repeated points show."""

import numpy as np

from qnetopt.optimizers.cycle import Cycle

ROUNDING = 1e-12  # a smaller relative difference is none
REMEMBERED = 5000  # points


class NoiseWatch:
    def __init__(self) -> None:
        self.noisy = False  # two runs at one point have differed
        self.repeated = False  # a point above the lowest has had two: a plateau alone may have no noise
        self.lowest = np.inf
        self.known: dict[bytes, float] = {}

    @property
    def exact(self) -> bool:
        return self.repeated and not self.noisy

    def add(self, cycle: Cycle) -> None:
        if self.noisy:
            return
        means, before = cycle.objective, np.full(len(cycle.points), np.nan)
        for i in np.flatnonzero(np.isfinite(means)):
            before[i] = self.known.pop(key := cycle.points[i].tobytes(), np.nan)
            self.known[key] = means[i]
        self.known = dict(list(self.known.items())[-REMEMBERED:])
        changes, self.lowest = (
            np.fmax(cycle.sem, np.abs(means - before)),
            np.fmin.reduce(means, initial=self.lowest),
        )
        self.noisy = bool((changes > ROUNDING * np.abs(means)).any())
        self.repeated |= bool(np.isfinite(changes[means > self.lowest]).any())
