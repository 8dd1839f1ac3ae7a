"""The strategy for a goal of the user's own in many dimensions.

It measures a sparse gradient for each output that the goal names, and the chain rule does the rest. A step up
the objective is projected back onto the rules, as they are to first order (Rosen 1961).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from qnetopt.common.arrays import Array, unit_of
from qnetopt.goal import BoundGoal, Goal
from qnetopt.optimizers.auto.gradient_search import GradientSearch
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.leaders import Best
from qnetopt.optimizers.models.inclusion import Running, SparseGradients
from qnetopt.optimizers.outlook import deviations, feasible_first, with_error
from qnetopt.optimizers.pooled import Pooled

AT_CENTRE = 0.15  # the share of a cycle's runs that measure the outputs' levels
TRUST = 0.6  # in a cycle's measured levels, against those carried along the gradients
SOFTENING = 0.3  # of kinks such as a minimum, in the outputs' standard deviations over a cycle
SETTLING = 0.85  # the share of the budget from which all runs check the rules at the centre
SAFETY = 1.0  # standard errors beyond a rule's confidence that the centre aims at
CENTRES, SLOPE_KEPT = 200, 0.8  # those remembered; and what a cycle keeps of the slope's mean square
LEAST_AT_CENTRE, CASES = 3, (4, 400)  # runs; and the limits on the cases that soften a kink
SWEEPS = 30  # over the rules, in projecting a step
CELLS = 4_000_000
Function = Callable[[Array, Array], Array]  # of numbers and means


class ProjectedSearch(GradientSearch):
    def __init__(self, goal: Goal) -> None:
        super().__init__(goal.space)
        self.goal, self.centres = goal, Pooled(goal.space.size, CENTRES)
        self.gradients: SparseGradients | None = None
        # Per output that is named; at these features.
        self.levels, self.measured_at, self.units = np.zeros((3, 0))
        self.size = Running(SLOPE_KEPT, ())  # the mean square of the objective's slope
        self.columns: list[int] = []

    def ask(
        self, count: int, share: float, cycles: float, rng: np.random.Generator
    ) -> tuple[Array, dict[str, Any]]:
        settling = self.goal.has_rules and share >= SETTLING
        paired = (
            0 if settling else max(count - max(math.ceil(AT_CENTRE * count), LEAST_AT_CENTRE), 0) // 2 * 2
        )
        points, memo = self._around(count, paired, share, cycles, rng)
        return points, memo | {"apart": paired, "left": max(1 - share, 1 / cycles) * cycles}

    def tell(self, cycle: Cycle, rng: np.random.Generator) -> None:
        if not cycle.memo or (marks := self._take_in(cycle)) is None or cycle.outputs is None:
            return
        (centre, first), outputs, memo = marks, cycle.outputs, cycle.memo
        bound, features = self.goal.bind(outputs.users, outputs.metrics), self.space.features(cycle.points)
        means = outputs.means[:, bound.columns]
        if bound.columns != self.columns or self.gradients is None:
            self.columns, self.gradients = bound.columns, SparseGradients(len(bound.columns), self.features)
            self.levels, self.units = (
                np.full(len(self.columns), np.nan),
                np.array([unit_of(own) for own in means.T]),
            )
        usable = (cycle.failed < cycle.runs) & (self.hazards.failing.beyond(features) == 0)
        if len(pairs := first[usable[first] & usable[first + 1]]) >= 2 and self.columns:
            self.gradients.add(
                features[pairs] - features[pairs + 1],
                np.nan_to_num(means[pairs] - means[pairs + 1]) / self.units,
            )
        if not centre.any():
            return
        rows = np.repeat(centre, cycle.runs)
        at_centre = replace(
            outputs, values=outputs.values[rows], failed=outputs.failed[rows], runs=np.array([rows.sum()])
        )
        self.centres.add(here := cycle.points[centre][:1], at_centre, np.zeros(1))
        slopes, settling = self.units[:, None] * self.gradients.slopes(), not memo["paired"]
        if len(self.measured_at):
            self.levels = self.levels + slopes @ (features[centre][0] - self.measured_at)
        seen, self.measured_at = (
            np.where(self.centres.counts[-1] > 0, self.centres.means[-1], np.nan)[self.columns],
            features[centre][0],
        )
        blend = self.levels + (1 if settling else TRUST) * (seen - self.levels)
        self.levels = np.where(np.isnan(blend), np.where(np.isnan(seen), self.levels, seen), blend)
        if settling:
            self.distribution = self.average
        with np.errstate(invalid="ignore"):
            spread = self.units * np.sqrt(
                np.nan_to_num(np.ma.masked_invalid(means / self.units).var(axis=0).filled(0))
            )
        self._advance(cycle, bound, slopes, spread, first, rng)
        objectives, shortfall = self._judged(bound)
        self.best = Best(here[0], float(objectives[-1]) if shortfall[-1] == 0 else math.nan)

    def _advance(
        self,
        cycle: Cycle,
        bound: BoundGoal,
        slopes: Array,
        spread: Array,
        first: Array,
        rng: np.random.Generator,
    ) -> None:
        space, memo, size = self.space, cycle.memo, self.pace * cycle.memo["move"]
        point = space.from_unit(self.distribution.mode(space))
        place = np.r_[self.distribution.centre, self.distribution.odds]
        lag = place - np.r_[self.average.centre, self.average.odds]
        levels = np.nan_to_num(self.levels) + slopes @ lag
        count = int(np.clip(CELLS // max(len(levels), 1) ** 2, *CASES))
        softened = levels + SOFTENING * spread * rng.standard_normal((count, len(levels)))
        slope = self._gradient(bound.objectives, point, softened, spread, slopes, penalized=True)[0]
        slope = self._away_from_failures(slope / unit_of(slope), cycle, first)
        if not bound.rules:
            self._move(slope, size, rng)
            return
        slope = self._along_rules(slope)
        self.size.add(np.mean(slope**2), np.ones(()))
        step = size * slope / (np.sqrt(self.size.mean()) + 1e-300) * bool(memo["paired"])
        # The winner will be judged by the runs at one centre while settling: a cycle's, or more.
        noise = self.centres.spreads[-5:, self.columns].mean(axis=0) / np.sqrt(cycle.runs.sum())
        margins, errors = with_error(
            self._at(bound.margins, point, levels + noise * deviations(len(levels)))[None]
        )
        normals = self._gradient(bound.margins, point, levels[None], spread, slopes)
        wanted = (
            (ndtri(bound.confidences) + SAFETY) * errors[0] + 1e-4 * np.abs(normals).max(axis=1) - margins[0]
        )
        longest = size * self.features**0.5 * (2 if memo["paired"] else 4)
        self._step(_projected(step, normals, np.nan_to_num(wanted), place, longest), rng)
        if not memo["paired"]:
            self.average = self.distribution

    def _at(self, function: Function, points: Array, levels: Array) -> Array:
        means = np.zeros((*levels.shape[:-1], max(self.columns, default=0) + 1))
        means[..., self.columns] = levels
        return function(self.space.numbers(points), means)

    def _gradient(
        self,
        function: Function,
        point: Array,
        levels: Array,
        spread: Array,
        slopes: Array,
        penalized: bool = False,
    ) -> Array:
        """Elements × features: through the outputs, as a mean over the rows of `levels`, and directly."""
        space, here = self.space, self._at(function, point, levels)
        steps = 1e-4 * np.where(spread > 0, spread, np.abs(levels[0]) + 1e-300)
        with np.errstate(all="ignore"):
            changes = self._at(function, point, levels[:, None] + np.diag(steps)) - here[:, None]
            found = (np.nan_to_num(changes, posinf=0, neginf=0).mean(axis=0) / steps[:, None]).T @ slopes
            unit, plain = space.to_unit(point[0]), np.flatnonzero(~space.categorical)
            widths = np.where(space.discrete, 1 / (space.high - space.low + 1), 1e-6) * np.where(
                unit > 0.5, -1, 1
            )
            for part in np.array_split(np.arange(len(plain)), len(plain) * space.size // CELLS + 1):
                beside = space.from_unit(unit + widths * (plain[part, None] == np.arange(space.size)))
                changes = self._at(function, beside, levels[0]) - here[0]
                changes = changes - penalized * (space.penalty(beside) - space.penalty(point))[:, None]
                found[:, part] += np.nan_to_num(changes / widths[plain[part], None], posinf=0, neginf=0).T
        return found

    def _judged(self, bound: BoundGoal) -> tuple[Array, Array]:
        """The objective and the shortfall of each centre, by its own runs."""
        own, points = self.centres, self.centres.points
        counts = own.counts[:, self.columns]
        means = np.where(counts > 0, own.means[:, self.columns], np.nan)
        noise = np.median(own.spreads[-10:, self.columns], axis=0)  # that of a few runs is too uncertain
        errors = np.maximum(own.spreads[:, self.columns], noise) / np.sqrt(np.maximum(counts - 1, 1))
        draws = means[:, None] + errors[:, None] * deviations(len(self.columns))
        margins, margin_errors = with_error(self._at(bound.margins, points[:, None], draws))
        missing = np.maximum(ndtri(bound.confidences) * margin_errors - margins, 0) / (
            np.abs(np.nan_to_num(margins)).mean(axis=0) + 1e-300
        )
        return self._at(bound.objectives, points, means)[:, 0] - self.space.penalty(points), missing.sum(
            axis=1
        )

    def fit(self, share: float, rng: np.random.Generator) -> dict[str, float]:
        return {}

    def recommend(self, rng: np.random.Generator) -> Array | None:
        """Under rules, the latest centre that keeps them: an earlier one's better objective would be luck."""
        if not self.goal.has_rules or not len(self.centres.points) or self.gradients is None:
            return (
                self.hazards.sound()
                if self.hazards.any
                else self.space.repair(self.average.mode(self.space), rng)[0]
            )
        shortfall = self._judged(self.goal.bind(self.centres.users, self.centres.metrics))[1]
        shortfall += 1e6 * (self.hazards.failing.beyond(self.space.features(self.centres.points)) > 0)
        return self.centres.points[feasible_first(np.arange(len(shortfall)) * 1.0, shortfall).argmax()]

    def model(self) -> dict[str, Any] | None:
        if self.gradients is None or not len(self.measured_at):
            return None
        planes = [
            {
                "terms": [
                    {"form": "polynomial", "origin": self.measured_at, "constant": level, "linear": slope}
                ]
            }
            for level, slope in zip(self.levels, self.units[:, None] * self.gradients.slopes(), strict=True)
        ]
        return {
            "outputs": planes,
            "columns": self.columns,
            "users": self.centres.users,
            "metrics": self.centres.metrics,
        }


def _projected(step: Array, normals: Array, wanted: Array, place: Array, longest: float) -> Array:
    """The nearest step in the cube with normals · step ≥ wanted (Hildreth 1957), cut to a length."""
    lengths = np.array([np.linalg.norm(own / unit_of(own)) * unit_of(own) for own in normals])
    rows = np.flatnonzero(lengths > 0)
    normals, wanted = normals[rows] / lengths[rows, None], np.minimum(wanted[rows] / lengths[rows], longest)
    free, multipliers = step.copy(), np.zeros(len(rows))
    for _ in range(SWEEPS):
        for i in np.flatnonzero((multipliers > 0) | (normals @ np.clip(free, -place, 1 - place) < wanted)):
            change = max(wanted[i] - normals[i] @ np.clip(free, -place, 1 - place), -multipliers[i])
            multipliers[i] += change
            free += change * normals[i]
    step = np.clip(free, -place, 1 - place)
    return step * min(1, longest / (np.linalg.norm(step) + 1e-300))
