"""What a goal makes of models of the outputs that it names."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array, unit_of
from qnetopt.goal import BoundGoal, Goal
from qnetopt.optimizers.models.output_models import Fits, OutputModels
from qnetopt.optimizers.pooled import Pooled

MODELLED = 260  # points
FOCUS = 0.35  # the distance from the focus, per root of the features, at which a point's remoteness is 1
DRAWS = 16  # opposite pairs, that carry the outputs' errors through the goal's expressions
INFEASIBLE = -1e290


def deviations(outputs: int) -> Array:
    """Zeros, then standard normal rows that are uncorrelated as far as their number allows."""
    normal = np.random.default_rng(0).standard_normal((max(DRAWS, min(outputs, 4 * DRAWS)), outputs))
    normal = np.linalg.qr(normal)[0] if 0 < outputs <= len(normal) else normal
    normal /= np.sqrt((normal**2).mean(axis=0))
    return np.vstack([np.zeros(outputs), normal, -normal])


def with_error(values: Array) -> tuple[Array, Array]:
    """From values at `deviations`, which are the second axis."""
    with np.errstate(invalid="ignore"):
        errors = values[:, 1:] - values[:, :1]
    unit = unit_of(np.where(np.isfinite(errors), errors, 0))
    return values[:, 0], unit * np.sqrt(
        np.mean(np.nan_to_num(errors / unit, nan=1e60, posinf=1e60, neginf=1e60) ** 2, axis=1)
    )


def feasible_first(merit: Array, shortfall: Array) -> Array:
    """Deb's (2000) order, as one number."""
    shortfall = np.nan_to_num(np.where(np.isfinite(merit), shortfall, np.inf), nan=1e10, posinf=1e10)
    return np.where(shortfall > 0, INFEASIBLE * (1e-6 + np.minimum(shortfall, 1e10)), merit)


@dataclass(frozen=True)
class Outlook:
    goal: Goal
    bound: BoundGoal
    models: OutputModels
    terms: list[list[int]]  # per model, the columns of the outputs that it stands for
    points: Array  # that the models were fitted to

    @classmethod
    def of(
        cls,
        goal: Goal,
        pooled: Pooled,
        rows: Array,
        focus: Array | None,
        before: Fits,
        rethink: bool = True,
        most: int = MODELLED,
    ) -> "Outlook":
        """From some of `rows`: with a `focus` mostly the nearest, and otherwise the newest."""
        bound, features = goal.bind(pooled.users, pooled.metrics), goal.space.features(pooled.points[rows])
        remoteness, order = np.zeros(len(rows)), np.arange(len(rows))[::-1]
        if focus is not None:
            offsets = features - goal.space.features(focus[None])
            remoteness = np.sqrt((offsets**2).mean(axis=1)) / FOCUS
            order = np.argsort(remoteness, kind="stable")
        if len(order) > most:  # some of the rest keep the overall shape in sight
            first = 4 * most // 5
            order = order[np.r_[:first, np.linspace(first, len(order) - 1, most - first).astype(int)]]
        terms = bound.terms
        table = pooled.table(features[order], rows[order], terms, remoteness[order])
        models = OutputModels(table, [pooled.columns[term[0]] for term in terms], before, rethink)
        return cls(goal, bound, models, terms, pooled.points[rows[order]])

    def judged(self, points: Array, outputs: Array) -> tuple[Array, Array]:
        """The objectives and the margins, from points × cases × modelled outputs."""
        space = self.goal.space
        numbers, means = (
            space.numbers(points)[:, None],
            np.zeros((*outputs.shape[:2], max(self.columns, default=0) + 1)),
        )
        means[..., self.columns] = outputs[..., self._term_of]
        return self.bound.objectives(numbers, means) - space.penalty(points)[
            :, None, None
        ], self.bound.margins(numbers, means)

    def expected(self, points: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """The objectives with their errors, and the margins with theirs."""
        outputs = self.models.shifted(self.goal.space.features(points), self._deviations)
        objectives, margins = self.judged(points, outputs)
        return with_error(objectives), with_error(margins)

    def assured(
        self, points: Array, caution: float, safety: float = 0, strictness: float = 1
    ) -> tuple[Array, Array]:
        """The objectives less `caution` errors, and the shortfall `safety` errors beyond the confidence."""
        from scipy.special import ndtri

        (objectives, errors), (margins, margin_errors) = self.expected(points)
        reach = ndtri(self.bound.confidences)
        return objectives - caution * errors, self.shortfall(
            margins - strictness * (reach + safety * np.minimum(reach, 1)) * margin_errors
        )

    def shortfall(self, margins: Array) -> Array:
        """Summed over the last axis."""
        return (np.maximum(-margins, 0) / self.margin_units).sum(axis=-1)

    def arrays(self) -> dict[str, Any]:
        """In the form that model.pkl stores."""
        models = self.models.arrays()
        return {"outputs": [models[i] for i in self._term_of], "columns": self.columns}

    @cached_property
    def columns(self) -> list[int]:
        return [column for term in self.terms for column in term]

    @cached_property
    def _term_of(self) -> list[int]:
        return [i for i, term in enumerate(self.terms) for _ in term]

    @cached_property
    def _deviations(self) -> Array:
        return deviations(len(self.terms))

    @cached_property
    def margin_units(self) -> Array:
        outputs = self.models.means(self.goal.space.features(self.points))[:, None]
        margins = np.nan_to_num(self.judged(self.points, outputs)[1][:, 0], posinf=0, neginf=0)
        sizes = np.abs(margins - np.median(margins, axis=0)).mean(axis=0) + 0.01 * np.abs(margins).mean(
            axis=0
        )
        return np.where(sizes > 0, sizes, 1)
