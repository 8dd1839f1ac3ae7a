"""Points that measure gradients by simultaneous perturbation (Spall 1992), for many dimensions.

Unlike Spall's, they are measured addend by addend, and each addend is taken to depend on few parameters. A
step up the objective is projected onto the rules, as they are to first order (Rosen 1961).
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from qnetopt.common.arrays import Array, unit_of
from qnetopt.goal.terms import Terms
from qnetopt.optimizers.auto.distribution import SearchDistribution, mirrored
from qnetopt.optimizers.auto.models.failures import failing_of
from qnetopt.optimizers.auto.models.goal_model import Function, stored_form
from qnetopt.optimizers.auto.models.gradients import Running, SparseGradients
from qnetopt.optimizers.auto.proposers.design import middle_of
from qnetopt.optimizers.auto.proposers.steps import along_input_rules, projected, slopes_of
from qnetopt.optimizers.auto.state import Perturbation
from qnetopt.optimizers.cycle import Cycle
from qnetopt.optimizers.observations import Observations

FIRST_STEP, LAST_STEP = 0.4, 0.08  # to either side, as a share of each range
TRAVEL, LEAST_TRAVEL = (
    1.5,
    0.05,
)  # a cycle's first move is this over the root of the cycles; and its last share
COSTLY = 5  # what steps may cost the objective, in units of the spread among pairs
OVERSHOOT = 2.0  # the longest move, over that to the top of a parabola with the measured curvature
AT_CENTRE = (0.025, 0.15)  # the share of a cycle's points that repeat the centre; and where levels matter
SETTLING = 0.85  # the share of the budget from which all runs check binding rules at the centre
SAFETY = 1.0  # standard errors beyond a rule's confidence that the centre aims at
INTEGER_STEP, DITHER = 0.6, 0.8  # an integer's least step; and how much of that it is moved at random
SQUARES_KEPT, LEVEL_KEPT, AVERAGE_KEPT = 0.8, 0.7, 0.6  # what a cycle keeps of each running mean
TRUST = 0.6  # in a cycle's measured levels, against those carried along the gradients
SOFTENING, CASES = 0.3, (4, 400)  # of kinks, in the terms' deviations over a cycle; and the cases that do it
SHORTER, LONGER, LEAST_STRIDE = 0.85, 1.1, 0.1  # of the steps, where they cost too much and where not
FAILED_STRIDE, FAILED_PACE, RECOVERY = 0.6, 0.5, 1.05  # after a cycle that mostly failed, and after any other
FEAR = 10  # the weight of the failures' slope, against the objective's
CELLS = 2_000_000  # addends × features; beyond that, addends are pooled


def starting_point(seen: Observations, given: Array, rng: np.random.Generator) -> Array:
    """Without a model. A point of the design that seems better than the middle is mostly just lucky."""
    rows = [seen.row_of(point) for point in np.vstack([given, middle_of(seen.space, rng)])]
    sound = [row for row in rows if row is not None and not seen.failed[row]]
    return seen.points[max(sound, key=seen.merit.__getitem__) if sound else seen.ranking()[0]]


class Gradients:
    """It learns from its own proposals alone."""

    def __init__(self, seen: Observations, start: Array) -> None:
        assert seen.terms
        self.seen, self.space, self.terms, self.start = seen, seen.space, seen.terms, start
        self._go_to(start)
        self.features, self.smooth = len(self.place.features), seen.terms.smooth
        self.addends: SparseGradients | None = None  # of the smooth term
        self.others = SparseGradients(self.terms.count - self.smooth, self.features)
        self.failures, self.failing = SparseGradients(1, self.features), failing_of(seen)
        self.unit, self.units = 1.0, np.ones(self.terms.count - self.smooth)  # of those two's slopes
        self.levels, self.measured_at = np.full(self.terms.count, np.nan), self.place.features
        self.squares, self.curvature = Running(SQUARES_KEPT, (self.features,)), Running(LEVEL_KEPT, ())
        self.objective, self.noise = Running(LEVEL_KEPT, ()), Running(SQUARES_KEPT, (self.terms.count,))
        self.centres = [start]  # those that were simulated, the latest last
        self.stride = self.pace = 1.0  # of the planned step, and of the planned move
        self.binding = False  # a rule held the last move back

    def ask(
        self, count: int, share: float, cycles: float, rng: np.random.Generator
    ) -> tuple[Array, Perturbation]:
        """`cycles` is how many the whole budget holds."""
        space, seen, centre = self.space, self.seen, self.centre(rng)
        kinked = self.terms.count > self.smooth + len(self.terms.margin_terms)
        # Where runs crash at random, a centre with many runs would never be free of failures.
        repeats = 1 + int(count * AT_CENTRE[self.binding or kinked] * (not seen.failed.any()))
        repeats = (
            max(repeats, 2 + self.binding) if len(self.terms.margin_terms) or not seen.noisy else repeats
        )
        repeats = count if self.binding and share >= SETTLING and seen.noisy else repeats
        paired = max(count - repeats, 0) // 2 * 2
        if seen.noiseless:
            paired = count - (centre not in seen)
        least = np.where(space.discrete, INTEGER_STEP / (space.high - space.low + 1), 0)[~space.categorical]
        step = np.maximum(self.stride * (LAST_STEP + (FIRST_STEP - LAST_STEP) * (1 - share)), least)
        shape = ((paired + 1) // 2, len(step))
        # Integers are rounded at random, so that a step measures a slope wherever the centre lies.
        dither = least * rng.uniform(-DITHER, DITHER, shape).repeat(2, axis=0)
        unit = self.place.draw(mirrored(rng.choice([-1.0, 1.0], shape) * step) + dither, rng)
        points = np.vstack([space.repair(unit[:paired], rng), np.tile(centre, (count - paired, 1))])
        move = TRAVEL / math.sqrt(cycles) * max(1 - share, LEAST_TRAVEL)
        return points, Perturbation(self.start, paired, move, points.sum(axis=1))

    def tell(self, cycle: Cycle, plan: Perturbation, rng: np.random.Generator) -> None:
        """The observations have been told already."""
        assert cycle.outputs
        asked, space, terms, self.failing = cycle.asked, self.space, self.terms, failing_of(self.seen)
        self.centres.extend(cycle.points[asked >= plan.paired][:1])
        if cycle.failed.sum() > cycle.runs.sum() / 2:  # few pairs are whole, so no slope leads back
            self.stride, self.pace = FAILED_STRIDE * self.stride, FAILED_PACE * self.pace
            self._go_to(self.assured())
            return
        self.pace = min(RECOVERY * self.pace, 1)
        numbers, features = space.numbers(cycle.points), space.features(cycle.points)
        addends, values = (function(numbers, cycle.outputs.means) for function in (terms.addends_at, terms))
        first = np.flatnonzero((asked[:-1] % 2 == 0) & (np.diff(asked) == 1) & (asked[1:] < plan.paired))
        # Past an edge, the runs that survive may be wild.
        usable = (cycle.failed < cycle.runs) & (self.failing.beyond(features) == 0)
        pairs, slope = first[usable[first] & usable[first + 1]], np.zeros(self.features)
        if len(pairs) >= 2:
            slope = self._learn(features[pairs] - features[pairs + 1], addends, values, pairs)
        self._measure_levels(cycle.runs[asked >= plan.paired].sum())
        if plan.paired and len(first) < 2:
            return
        objectives = terms.objectives(numbers, values)[:, 0] - space.penalty(cycle.points)
        self._measure_curvature(objectives, features, pairs)
        slope = slope + self._slope_of_the_rest(values[usable], rng)
        if (failed := cycle.failed / cycle.runs).any() and len(first) >= 2:
            self.failures.add(
                features[first] - features[first + 1], (failed[first] - failed[first + 1])[:, None]
            )
            risk = (self.failures.chance * self.failures.current.mean())[0]
            slope = slope - FEAR * (np.abs(slope).max() or 1) * failed.mean() * risk
        self._move(slope, plan, cycle.runs.sum(), rng)

    def centre(self, rng: np.random.Generator) -> Array:
        return self.space.repair(self.average.mode(), rng)[0]

    def assured(self) -> Array:
        """The latest centre that its runs show to work and keep the rules. An earlier lead would be luck."""
        seen = self.seen
        rows = np.array([row for point in self.centres[::-1] if (row := seen.row_of(point)) is not None], int)
        if not len(rows):
            return seen.points[seen.ranking()[0]]
        beyond = self.failing.beyond(self.space.features(seen.points[rows]))
        errors = np.sqrt(self.noise.mean()[self.terms.margin_terms] / seen.runs[rows, None])
        margins = seen.measured.margins[rows] - ndtri(self.terms.confidences) * errors
        shortfall = seen.breach(margins) if self.binding else np.zeros(len(rows))
        return seen.points[rows[np.lexsort((shortfall, beyond, seen.failed[rows] > 0))[0]]]

    def recommend(self, rng: np.random.Generator) -> Array:
        """The newest centre has had no run, so it might lie just past an edge."""
        return self.assured() if self.binding or self.seen.failed.any() else self.centre(rng)

    def errors(self) -> dict[str, float]:
        return {"slopes": self.unit * self.addends.error} if self.addends else {}

    def arrays(self) -> dict[str, Any] | None:
        """A plane per term, in the form that model.pkl stores."""
        if np.isnan(self.levels).any():
            return None
        slopes = list(self.units[:, None] * self.others.slopes())
        if self.smooth:
            slopes.insert(0, self._smooth_slope())
        plane = {"form": "polynomial", "origin": self.measured_at}
        pairs = zip(self.levels, slopes, strict=True)
        return stored_form(self.terms, [{"terms": [plane | {"constant": a, "linear": b}]} for a, b in pairs])

    def dependence(self) -> Array | None:
        """Addends × dimensions, unless they were pooled."""
        if self.addends is None or len(self.addends.chance) != self._smooth_addends:
            return None
        space, count, chance = self.space, len(self.place.centre), self.addends.chance
        found, sizes = np.empty((len(chance), space.size)), (space.high[space.categorical] + 1).astype(int)
        found[:, ~space.categorical] = chance[:, :count]
        if len(sizes):
            found[:, space.categorical] = np.maximum.reduceat(
                chance[:, count:], np.cumsum(sizes) - sizes, axis=1
            )
        return found

    @property
    def _smooth_addends(self) -> int:
        return int(np.r_[self.terms.starts, self.terms.addend_count][self.smooth])

    def _smooth_slope(self) -> Array:
        if self.addends is None:
            return np.zeros(self.features)
        return self.unit * (self.addends.chance * self.addends.current.mean()).sum(axis=0)

    def _go_to(self, point: Array) -> None:
        self.place = self.average = SearchDistribution.around(self.space, point)

    def _learn(self, steps: Array, addends: Array, values: Array, pairs: Array) -> Array:
        """From the pairs that start at these rows. Returns this cycle's slope of the smooth term."""

        def changes(table: Array) -> Array:
            with np.errstate(invalid="ignore"):
                return np.nan_to_num(table[pairs] - table[pairs + 1], posinf=0, neginf=0)

        if len(self.units):
            found = changes(values[:, self.smooth :])
            if not self.others.current.weight.any():
                self.units = np.array([unit_of(column) for column in found.T])
            self.others.add(steps, found / self.units)
        if not self.smooth:
            return np.zeros(self.features)
        count = self._smooth_addends
        found = np.add.reduceat(
            changes(addends[:, :count]), np.arange(0, count, count * self.features // CELLS + 1), axis=1
        )
        if self.addends is None or unit_of(found / self.unit) != 1:
            self.addends, self.unit = SparseGradients(found.shape[1], self.features), unit_of(found)
        return self.unit * self.addends.add(steps, found / self.unit)

    def _measure_levels(self, runs: int) -> None:
        """Of the terms at the latest centre, which has just had so many runs."""
        seen, row = self.seen, self.seen.row_of(self.centres[-1])
        if row is None:
            return
        features, measured = self.space.features(seen.points[[row]])[0], seen.estimates.values[row]
        self.levels[self.smooth :] += self.units * (self.others.slopes() @ (features - self.measured_at))
        trust = max(TRUST, runs / (runs + 10), not seen.noisy)
        blend = self.levels + trust * (measured - self.levels)
        self.levels = np.where(
            np.isfinite(blend), blend, np.where(np.isfinite(measured), measured, self.levels)
        )
        self.measured_at, spreads = features, seen.estimates.spreads[row]
        self.noise.add(np.nan_to_num(spreads) ** 2, np.isfinite(spreads) * max(runs - 1, 0))
        if runs and np.isfinite(objective := seen.measured.objectives[row, 0]):
            self.objective.add(objective, np.array(runs))

    def _measure_curvature(self, objectives: Array, features: Array, pairs: Array) -> None:
        """Long steps overcome noise, but blur the best point."""
        middles, row = (objectives[pairs] + objectives[pairs + 1]) / 2, self.seen.row_of(self.centres[-1])
        if row is None or len(middles := middles[np.isfinite(middles)]) < 4:
            return
        low, middle, high = np.quantile(middles, [0.25, 0.5, 0.75])
        if np.isfinite(cost := self.seen.measured.objectives[row, 0] - middle):
            self.stride = float(
                np.clip(self.stride * (SHORTER if cost > COSTLY * (high - low) else LONGER), LEAST_STRIDE, 1)
            )
            squares = np.mean(np.sum((features[pairs] - features[pairs + 1]) ** 2, axis=1)) / 4
            self.curvature.add(np.array(cost / (squares + 1e-300)), np.ones(()))

    def _levels_here(self) -> Array:
        carried = self.units * (self.others.slopes() @ (self.place.features - self.measured_at))
        return np.nan_to_num(self.levels) + np.r_[np.zeros(self.smooth), carried]

    def _slope_of_the_rest(self, values: Array, rng: np.random.Generator) -> Array:
        """Of what the inputs give directly, and of the terms inside kinks, by the chain rule."""
        space, terms, levels = self.space, self.terms, self._levels_here()
        slope = slopes_of(self.place, lambda points: _objective(terms, self.seen, levels)(points)[:, None])[0]
        if inner := [term for term in terms.outer[0].reads("output") if term >= self.smooth]:
            spread = np.ma.masked_invalid(values).std(axis=0).filled(0)
            count, numbers = (
                int(np.clip(CELLS // terms.count**2, *CASES)),
                space.numbers(space.from_unit(self.place.mode())),
            )
            cases = levels + SOFTENING * spread * rng.standard_normal((count, 1, terms.count))
            steps = 1e-4 * np.where(spread > 0, spread, np.abs(levels) + 1e-300)
            with np.errstate(all="ignore"):
                changes = terms.outer[0](numbers, cases + np.diag(steps)[inner]) - terms.outer[0](
                    numbers, cases
                )
            weights = np.nan_to_num(changes[..., 0], posinf=0, neginf=0).mean(axis=0) / steps[inner]
            slope = (
                slope + weights @ (self.units[:, None] * self.others.slopes())[np.array(inner) - self.smooth]
            )
        return slope

    def _move(self, slope: Array, plan: Perturbation, runs: int, rng: np.random.Generator) -> None:
        """Each dimension moves in units of its own recent slopes, unless a rule binds."""
        space, terms, size = self.space, self.terms, self.pace * plan.move
        if not plan.paired:
            self.place = self.average
        slope = along_input_rules(self.place, slope) / self.unit
        self.squares.add(slope**2, np.ones(1))
        squares = self.squares.mean()
        rates = size / (np.sqrt(squares.mean() if self.binding else squares) + 1e-300)
        if (curvature := self.curvature.mean() / self.unit) > 0:
            rates = np.minimum(rates, OVERSHOOT / (2 * curvature))
        step = rates * slope * bool(plan.paired)
        if len(terms.margin_terms):
            numbers = space.numbers(space.from_unit(self.place.mode()))
            normals = (self.units[:, None] * self.others.slopes())[terms.margin_terms - self.smooth]
            normals = normals - slopes_of(self.place, lambda points: terms.thresholds(space.numbers(points)))
            # The winner will be judged by the runs at one centre while settling: a cycle's, or more.
            errors = np.sqrt(self.noise.mean()[terms.margin_terms] / runs)
            wanted = (ndtri(terms.confidences) + SAFETY) * errors + 1e-4 * np.abs(normals).max(axis=1)
            wanted = np.nan_to_num(wanted - terms.margins(numbers, self._levels_here()[None])[0])
            held = bool((normals @ step < wanted).any())
            self.binding = held or (
                self.binding and bool((wanted > -size * np.abs(normals).sum(axis=1)).any())
            )
            if held:
                step = projected(
                    step,
                    normals,
                    wanted,
                    self.place.features,
                    size * self.features**0.5 * (2 if plan.paired else 4),
                )
        count = len(self.place.centre)
        features = np.r_[self.place.centre + step[:count], self.place.odds * np.exp(2 * step[count:])]
        features = SearchDistribution.at(space, features).features
        for normal, limit in zip(self.failing.normals, self.failing.limits, strict=True):
            features -= normal * max(features @ normal - limit, 0)  # past an edge, both of a pair fail alike
        features[count:] = features[count:].clip(1e-9)
        self.place = place = SearchDistribution.at(space, features).inside(rng)
        average = AVERAGE_KEPT * self.average.centre + (1 - AVERAGE_KEPT) * place.centre
        arrived = (np.abs(average - place.centre) < 1e-3) & (place.centre % 1 == 0)  # at a bound
        self.average = replace(place, centre=np.where(arrived | (not plan.paired), place.centre, average))


def _objective(terms: Terms, seen: Observations, levels: Array) -> Function:
    return lambda points: (
        terms.objectives(seen.space.numbers(points), levels)[:, 0] - seen.space.penalty(points)
    )
