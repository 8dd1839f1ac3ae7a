"""The strategy for many dimensions: it climbs simultaneous-perturbation gradients (Spall 1992).

Unlike Spall's, they are measured user by user, and each user is taken to depend on few parameters.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array, unit_of
from qnetopt.optimizers.auto.distribution import SearchDistribution, normalized
from qnetopt.optimizers.auto.hazards import Hazards
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.leaders import Best
from qnetopt.optimizers.models.inclusion import Running, SparseGradients
from qnetopt.space import Space

FIRST_STEP, LAST_STEP = 0.4, 0.08  # to either side, as a share of each range
TRAVEL = 1.5  # one cycle's move is this over the root of the number of cycles, at the start
COSTLY = 5  # what steps may cost the objective, in units of the spread among pairs
LEAST_TRAVEL = 0.05  # of that, at the end
CENTRE_EVERY = 40  # points of a cycle, of which one more repeats the centre
WHOLE_STEP, DITHER = 0.6, 0.8  # the least step of a whole number; and how much of that it is moved at random
SQUARES_KEPT, LEVEL_KEPT, AVERAGE_KEPT = 0.8, 0.7, 0.6  # what a cycle keeps of each running mean
SHORTER, LONGER, LEAST_STRIDE = 0.85, 1.1, 0.1  # of the steps, where they cost too much and where not
FAILED_STRIDE, FAILED_PACE, RECOVERY = 0.6, 0.5, 1.05  # after a cycle that mostly failed, and after any other
FEAR = 10  # the weight of the failures' slope, against the objective's
TIGHT = 0.05  # the distance from a rule, as a share of the ranges, within which it binds
CELLS = 2_000_000  # users × features; beyond that, users are pooled


class GradientSearch:
    most_points, least_runs, most_cycles, whole = 400, 24, 80, True

    def __init__(self, space: Space) -> None:
        self.space = space
        self.distribution = self.average = SearchDistribution.around(space, None, tilted=False)
        self.features = len(self.distribution.centre) + len(self.distribution.odds)
        self.users: SparseGradients | None = None
        self.pooled, self.unit = False, 1.0  # the unit of the slopes
        self.hazards = Hazards(space, self.features)
        self.squares, self.level = Running(SQUARES_KEPT, (self.features,)), Running(LEVEL_KEPT, ())
        self.best: Best | None = None
        self.stride = self.pace = 1.0  # of the planned step, and of the planned move

    def start_at(self, point: Array) -> None:
        self.distribution = self.average = SearchDistribution.around(self.space, point, tilted=False)
        self.hazards.centres.append(point)

    def start_among(self, points: Array) -> None:
        self.distribution = self.average = SearchDistribution.of(self.space, points, tilted=False)

    def ask(
        self, count: int, share: float, cycles: float, rng: np.random.Generator
    ) -> tuple[Array, dict[str, Any]]:
        # Where runs crash at random, a centre with many runs would never be free of failures.
        paired = (count - 1 - (0 if self.hazards.any else count // CENTRE_EVERY)) // 2 * 2
        return self._around(count, paired, share, cycles, rng)

    def _around(
        self, count: int, paired: int, share: float, cycles: float, rng: np.random.Generator
    ) -> tuple[Array, dict[str, Any]]:
        """The first `paired` points take opposite steps."""
        space = self.space
        whole_step = np.where(space.discrete, WHOLE_STEP / (space.high - space.low + 1), 0)[
            ~space.categorical
        ]
        step = np.maximum(self.stride * (LAST_STEP + (FIRST_STEP - LAST_STEP) * (1 - share)), whole_step)
        # Whole numbers are rounded at random, so that a step measures a slope wherever the centre lies.
        unit = replace(self.distribution, root=step).draw(space, paired, rng)
        unit[:, ~space.categorical] += whole_step * np.repeat(
            rng.uniform(-DITHER, DITHER, (paired // 2, len(step))), 2, 0
        )
        here = space.repair(self.average.mode(space), rng)  # the other runs measure the progress
        points = np.vstack([space.repair(unit, rng), np.repeat(here, count - paired, axis=0)])
        return points, {
            "centre": self.distribution.centre,
            "odds": self.distribution.odds,
            "average": self.average.centre,
            "stride": self.stride,
            "pace": self.pace,
            "group": 2,
            "paired": paired,
            "count": count,
            "move": TRAVEL / np.sqrt(cycles) * max(1 - share, LEAST_TRAVEL),
        }

    def tell(self, cycle: Cycle, rng: np.random.Generator) -> None:
        if not cycle.memo:
            return
        space, marks = self.space, self._take_in(cycle)
        centre = (cycle.memo["paired"] <= cycle.asked) & (cycle.asked < cycle.memo["count"])
        if len(here := np.flatnonzero(centre & (cycle.failed == 0))):
            self.level.add(cycle.objective[here].mean(), cycle.runs[here].sum())
        if marks is None:
            return
        first = marks[1]
        if len(first) >= 2:
            self._move(self._slope(cycle, first), self.pace * cycle.memo["move"], rng)
        middles = (cycle.objective[first] + cycle.objective[first + 1]) / 2
        if len(here) and len(middles := middles[np.isfinite(middles)]) > 3:
            # Long steps overcome noise, but blur the best point.
            low, middle, high = np.quantile(middles, [0.25, 0.5, 0.75])
            costly = cycle.objective[here].mean() - middle > COSTLY * (high - low)
            self.stride = float(np.clip(self.stride * (SHORTER if costly else LONGER), LEAST_STRIDE, 1))
        if self.level.weight:
            self.best = Best(space.repair(self.average.mode(space), rng)[0], float(self.level.mean()))

    def _take_in(self, cycle: Cycle) -> tuple[Array, Array] | None:
        """Which rows are the centre's, and the first rows of the pairs. None if it had to go back instead."""
        asked, paired, memo = cycle.asked, cycle.memo["paired"], cycle.memo
        if "centre" in memo:  # not in version 1 of the memos, nor where proposals overlap
            self.distribution = replace(self.distribution, centre=memo["centre"], odds=memo["odds"])
            self.average = replace(self.distribution, centre=memo["average"])
            self.stride, self.pace = memo["stride"], memo["pace"]
        centre = (paired <= asked) & (asked < memo["count"])
        self.hazards.add(cycle, centre)
        if cycle.failed.sum() > cycle.runs.sum() / 2:  # few pairs are whole, so no slope leads back
            self.stride, self.pace = FAILED_STRIDE * self.stride, FAILED_PACE * self.pace
            if (sound := self.hazards.sound()) is not None:
                self.start_at(sound)
            return None
        self.pace = min(RECOVERY * self.pace, 1)
        return centre, np.flatnonzero((asked[:-1] % 2 == 0) & (np.diff(asked) == 1) & (asked[1:] < paired))

    def _slope(self, cycle: Cycle, first: Array) -> Array:
        """Of the objective, from the pairs that start at the rows `first`, and away from failures."""
        features, failed = self.space.features(cycle.points), cycle.failed / cycle.runs
        steps, slope = features[first] - features[first + 1], np.zeros(self.features)
        usable = (failed < 1) & (self.hazards.failing.beyond(features) == 0)  # survivors past one may be wild
        sound = usable[first] & usable[first + 1]
        if np.count_nonzero(sound) >= 2:
            starts = np.arange(0, cycle.means.shape[1], cycle.means.shape[1] * self.features // CELLS + 1)
            utilities = np.column_stack([np.add.reduceat(cycle.means, starts, axis=1), -cycle.penalty])
            if self.users is None or unit_of(utilities / self.unit) != 1:
                self.users, self.unit = SparseGradients(utilities.shape[1], self.features), unit_of(utilities)
            utilities /= self.unit
            self.pooled = len(starts) < cycle.means.shape[1]
            slope = self.users.add(steps[sound], (utilities[first] - utilities[first + 1])[sound])
        return self._away_from_failures(slope, cycle, first)

    def _away_from_failures(self, slope: Array, cycle: Cycle, first: Array) -> Array:
        if (failed := cycle.failed / cycle.runs).any() and len(first) >= 2:
            features = self.space.features(cycle.points)
            risk = self.hazards.slope(
                features[first] - features[first + 1], failed[first] - failed[first + 1]
            )
            slope = slope - FEAR * (np.abs(slope).max() or 1) * failed.mean() * risk
        return slope

    def _move(self, slope: Array, size: float, rng: np.random.Generator) -> None:
        slope = self._along_rules(slope)
        self.squares.add(slope**2, np.ones(1))
        # Each dimension moves in units of its own recent slopes.
        self._step(size * slope / (np.sqrt(self.squares.mean()) + 1e-300), rng)

    def _step(self, move: Array, rng: np.random.Generator) -> None:
        space, distribution, count = self.space, self.distribution, len(self.distribution.centre)
        moved = SearchDistribution(
            distribution.centre + move[:count],
            distribution.root,
            normalized(space, distribution.odds * np.exp(2 * move[count:])),
        )
        self.distribution = self.hazards.avoiding(moved).inside(space, lambda unit: space.repair(unit, rng))
        average = AVERAGE_KEPT * self.average.centre + (1 - AVERAGE_KEPT) * self.distribution.centre
        # At a bound.
        arrived = (np.abs(average - self.distribution.centre) < 1e-3) & (self.distribution.centre % 1 == 0)
        self.average = replace(self.distribution, centre=np.where(arrived, self.distribution.centre, average))

    def _along_rules(self, slope: Array) -> Array:
        """Less the part that pushes against a rule. Scaled dimension by dimension, it would push sideways."""
        space, count = self.space, len(self.distribution.centre)
        slope, unit = slope.copy(), self.distribution.mode(space)
        point = space.from_unit(unit)[0]
        stretch, log = space.high - space.low, space.log  # of the values, per step in the unit cube
        stretch[log] = point[log] * np.log(space.high[log] / space.low[log])
        for rule in space.rules:
            normal = (rule.weights * stretch)[~space.categorical]
            free = normal * ((self.distribution.centre > 0) & (self.distribution.centre < 1))
            tight = rule.equal or rule.weights @ point - rule.bound > -TIGHT * np.linalg.norm(normal)
            if rule.penalty is None and tight and free.any() and (rule.equal or slope[:count] @ free > 0):
                slope[:count] -= normal * (slope[:count] @ free) / (free @ free)
        return slope

    def fit(self, share: float, rng: np.random.Generator) -> dict[str, float]:
        return {"slopes": self.unit * self.users.error} if self.users else {}

    def recommend(self, rng: np.random.Generator) -> Array | None:
        return self.hazards.sound() if self.hazards.any or not self.best else self.best.point

    def model(self) -> dict[str, Any] | None:
        if not (self.best and self.users):
            return None
        slope = self.unit * (self.users.chance * self.users.current.mean()).sum(axis=0)
        origin = self.space.features(self.best.point[None])[0]
        plane = {"form": "polynomial", "origin": origin, "constant": self.best.objective, "linear": slope}
        return {"terms": [plane], "penalized": False}

    def dependence(self) -> Array | None:
        if self.users is None or self.pooled:
            return None
        space, count, chance = self.space, len(self.distribution.centre), self.users.chance[:-1]
        found = np.empty((len(chance), space.size))
        found[:, ~space.categorical] = chance[:, :count]
        if space.categorical.any():
            sizes = (space.high[space.categorical] + 1).astype(int)
            found[:, space.categorical] = np.maximum.reduceat(
                chance[:, count:], np.cumsum(sizes) - sizes, axis=1
            )
        return found
