"""A model of each of several outputs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.models.ard import ArdProcess
from qnetopt.optimizers.models.evidence import Hyperparameters, Table

APART = 8  # outputs that each get their own hyperparameters; beyond that, those of one family share them
FIRST_STEPS, STEPS = 40, 8  # of fitting them: afresh, and from the last fit's
LOG_RATIO, LOG_NOISE = 1.5, 0.1  # a logarithm is tried where values span this, and kept below this variance
OUTLIER = 10  # a remote value counts as at most this many interquartile ranges from the median
Fits = dict[str, Any]  # per model, the hyperparameters to go on from


class OutputModels:
    """`table` has a column for each of `names`, with NaN where a point lacks it.

    Its rows' errors are independent.
    """

    def __init__(
        self, table: Table, names: Sequence[tuple[str, str]], before: Fits, rethink: bool = True
    ) -> None:
        """Without `rethink`, a model keeps its hyperparameters and its scale: plain, tamed or logarithmic."""
        families: dict[str, list[int]] = {}
        for i, (kind, name) in enumerate(names):
            family = name if len(names) <= APART else "" if kind == "utility" else name.partition(".")[0]
            families.setdefault(f"{kind} {family}", []).append(i)
        self.width, self.fits = len(names), dict(before)
        self.processes = [
            (columns, self._fitted(key, _of(table, columns), rethink)) for key, columns in families.items()
        ]

    def _fitted(self, key: str, table: Table, rethink: bool) -> ArdProcess:
        sizes, tamed = np.abs(table.values), _tamed(table)
        positive = (np.sign(table.values) == np.sign(table.values[0])).all() and sizes.min() > 0
        kept = (tamed.values == table.values).all(axis=1)
        scales = ["plain"] + ["tamed"] * (not kept.all())
        scales += ["logarithmic"] * bool(
            positive and (sizes.max(axis=0) > LOG_RATIO * sizes.min(axis=0)).any()
        )
        if not (rethink := rethink or self.fits.get(key) not in scales):
            scales = [self.fits[key]]
        found = {}
        for scale in scales:
            last = self.fits.get(label := f"{key}, {scale}")
            start = (
                Hyperparameters.usual(table.features.shape[1])
                if last is None
                else Hyperparameters.from_logarithms(last)
            )
            steps = FIRST_STEPS if last is None else STEPS * rethink
            process = ArdProcess(tamed if scale == "tamed" else table, start, steps, scale == "logarithmic")
            self.fits[label] = process.hyper.logarithms()
            if len(scales) == 1 or np.max(process.run_noise) / np.median(table.runs) < LOG_NOISE:
                found[scale] = process
        self.fits[key] = min(
            (own for own in found if own != "tamed"), key=lambda own: found[own].loss, default="tamed"
        )
        # Points crowd along a rule's edge, and beside them a mere slope looks like a cliff.
        if (
            "tamed" in found
            and found["tamed"].surprise()[kept].sum() < found[self.fits[key]].surprise()[kept].sum()
        ):
            self.fits[key] = "tamed"
        return found[self.fits[key]]

    def shifted(self, features: Array, deviations: Array) -> Array:
        """Points × rows of `deviations` × outputs: each that many deviations from its mean."""
        found = np.empty((len(features), *deviations.shape))
        for columns, process in self.processes:
            mean, deviation = process.latent(features)
            found[..., columns] = process.output(
                mean[:, None] + deviation[:, None, None] * deviations[:, columns]
            )
        return found

    def means(self, features: Array) -> Array:
        return self.shifted(features, np.zeros((1, self.width)))[:, 0]

    def paths(
        self, count: int, rng: np.random.Generator, stretch: Array | float = 1
    ) -> Callable[[Array], Array]:
        """Posterior samples, as one function from features to points × `count` × outputs."""
        parts = [(columns, process.paths(count, rng, stretch)) for columns, process in self.processes]

        def at(features: Array) -> Array:
            found = np.empty((len(features), count, self.width))
            for columns, paths in parts:
                found[..., columns] = paths(features)
            return found

        return at

    def arrays(self) -> list[dict[str, Any]]:
        found = {
            i: own
            for columns, process in self.processes
            for i, own in zip(columns, process.arrays(), strict=True)
        }
        return [found[i] for i in range(self.width)]


def _of(table: Table, columns: list[int]) -> Table:
    """The points that have these outputs. If none has all, the first stands in with what is known."""
    values = table.values[:, columns]
    rows = np.logical_and.reduce(np.isfinite(values), axis=1)
    if not rows.any():
        rows[0], values = True, np.nan_to_num(values)
    own = replace(table, values=values, spreads=np.nan_to_num(table.spreads[:, columns]))
    return Table(*(column[rows] for column in vars(own).values()))


def _tamed(table: Table) -> Table:
    """A cliff far from the focus must not set the scale near it. Nearby values stay, so that means hold."""
    low, middle, high = np.quantile(table.values, [0.25, 0.5, 0.75], axis=0)
    near = table.values[table.remoteness <= np.quantile(table.remoteness, 1 / 3)]
    reach = np.where(high > low, OUTLIER * (high - low), np.inf)
    limits = np.minimum(middle - reach, near.min(axis=0)), np.maximum(middle + reach, near.max(axis=0))
    values = np.clip(table.values, *limits)
    # It is no plateau.
    doubt = np.minimum(np.abs(table.values - values), reach / 2) * np.sqrt(table.runs)[:, None]
    return replace(table, values=values, spreads=np.maximum(table.spreads, doubt))
