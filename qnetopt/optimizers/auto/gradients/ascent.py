"""This module ascends a gradient that it measures by simultaneous perturbation (Spall 1992).

Unlike Spall's, the gradients are measured output by output, and each output is taken to depend on few
parameters. A step up the objective is projected onto the linearized constraints (Rosen 1961).
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from qnetopt.common.arrays import Array, unit_of
from qnetopt.models.failures import FailingRegions
from qnetopt.models.observations import Best, Observations
from qnetopt.optimizers.auto.design import middle_of
from qnetopt.optimizers.auto.gradients.place import Place
from qnetopt.optimizers.auto.gradients.sparse import RunningMean, SparseGradients
from qnetopt.optimizers.auto.gradients.steps import along_input_constraints, projected
from qnetopt.optimizers.auto.gradients.tangent import Tangent
from qnetopt.optimizers.auto.state import Perturbation
from qnetopt.optimizers.cycle import Cycle

# The first perturbation to either side, as a share of each range. A wide one stands out from the noise.
FIRST_PERTURBATION = 0.4
# The perturbation at the end of the budget. A narrow one biases the gradient less.
LAST_PERTURBATION = 0.08
# An integer's least perturbation, in its own units, so that rounding seldom undoes it.
LEAST_INTEGER_PERTURBATION = 0.6
# The random offset of an integer's pair, as a share of that least perturbation.
DITHER = 0.8
# The first step size is this over the root of the number of cycles, so more cycles take smaller steps.
STEP_GAIN = 1.5
# The step size decays to this share of the first, so that the last cycles still move.
LEAST_GAIN_SHARE = 0.05
# The longest step, in Newton steps at the measured curvature. Beyond 2, a parabola's ascent diverges.
MOST_NEWTON_STEPS = 2.0
# Perturbations shrink if they cost the objective more than this many interquartile ranges of the pairs.
MOST_PERTURBATION_COST = 5
# This multiplies the perturbation where it costs that much, since it then blurs the peak.
PERTURBATION_SHRINKAGE = 0.85
# This multiplies it elsewhere, since a wider perturbation beats more noise.
PERTURBATION_GROWTH = 1.1
# That adaptation leaves this share of the planned perturbation, so that pairs still differ.
LEAST_PERTURBATION_SCALE = 0.1
# This share of a cycle repeats the centre. It is small, since only the pairs measure slopes.
CENTRE_SHARE = 0.025
# The share is larger where levels matter: at a binding constraint, or with several objective terms.
CENTRE_SHARE_FOR_LEVELS = 0.15
# From this share of the budget, all runs go to the centre to check the binding constraints.
SETTLING_SHARE = 0.85
# The centre aims this many standard errors beyond a constraint's confidence, so that it passes its check.
SAFETY_ERRORS = 1.0
# A cycle keeps this share of the running means of squared slopes and of noise, which are erratic.
SLOW_MEMORY = 0.8
# A cycle keeps this share of the running means of the objective and curvature, which move with the centre.
QUICK_MEMORY = 0.7
# A cycle keeps this share of the average of the iterates, which smooths out the noise of single steps.
AVERAGE_MEMORY = 0.6
# This multiplies the perturbation after a cycle that mostly failed, to keep pairs out of failing regions.
FAILED_PERTURBATION_FACTOR = 0.6
# This multiplies the step size after such a cycle, so that the next step does not go as far.
FAILED_STEP_FACTOR = 0.5
# This multiplies the step size after any other cycle, until it is back at the planned size.
STEP_RECOVERY_FACTOR = 1.05
# The failure rate's slope has this weight against the objective's, to steer away from failures.
FAILURE_WEIGHT = 10


def starting_point(seen: Observations, given: Array, rng: np.random.Generator) -> Array:
    """Return a start without a model. A point of the design that beats the middle is mostly just lucky."""
    rows = [seen.row_of(point) for point in np.vstack([given, middle_of(seen.space, rng)])]
    working = [row for row in rows if row is not None and not seen.failed[row]]
    best = max(working, key=seen.merit.__getitem__) if working else seen.ranking()[0]
    return np.asarray(seen.points[best])


class Ascent:
    """An ascent proposes perturbations and follows their gradients. It learns from no other proposals."""

    def __init__(self, seen: Observations, start: Array) -> None:
        assert seen.terms
        self.seen = seen
        self.space = seen.space
        self.terms = seen.terms
        self.start = start
        self.place = Place.around(self.space, start)
        self.average = self.place
        features = len(self.place.features)
        self.tangent = Tangent(seen.terms, self.place)
        self.failures = SparseGradients(1, features)
        self.failing = FailingRegions.of(seen).half_spaces
        self.slope_unit = 0.0  # in which the slopes can be squared safely, once there is one
        self.squares = RunningMean(SLOW_MEMORY, (features,))
        self.noise = RunningMean(SLOW_MEMORY, (self.terms.count,))  # one run's variance, per term
        self.curvature = RunningMean(QUICK_MEMORY, ())
        self.objective = RunningMean(QUICK_MEMORY, ())
        self.centres = [start]  # those that were simulated, the latest last
        self.perturbation_scale = 1.0  # multiplies the planned perturbation
        self.step_scale = 1.0  # multiplies the planned step size
        self.binding = False  # a constraint held the last move back

    def ask(
        self, count: int, share: float, cycles: float, rng: np.random.Generator
    ) -> tuple[Array, Perturbation]:
        """Return a cycle's points and its plan. The whole budget holds so many `cycles`."""
        space = self.space
        centre = self._centre(rng)
        paired = self._paired_count(count, share, centre)
        integer_least = LEAST_INTEGER_PERTURBATION / (space.high - space.low + 1)
        least = np.where(space.discrete, integer_least, 0)[~space.categorical]
        planned = LAST_PERTURBATION + (FIRST_PERTURBATION - LAST_PERTURBATION) * (1 - share)
        step = np.maximum(self.perturbation_scale * planned, least)
        shape = ((paired + 1) // 2, len(step))
        # Integers are rounded at random, so that a step measures a slope wherever the centre lies.
        dither = least * rng.uniform(-DITHER, DITHER, shape).repeat(2, axis=0)
        steps = (rng.choice([-1.0, 1.0], shape) * step).repeat(2, axis=0)
        steps[1::2] *= -1
        unit = self.place.draw(steps + dither, rng)
        points = np.vstack([space.repair(unit[:paired], rng), np.tile(centre, (count - paired, 1))])
        move = STEP_GAIN / math.sqrt(cycles) * max(1 - share, LEAST_GAIN_SHARE)
        return points, Perturbation(self.start, paired, move, points.sum(axis=1))

    def tell(self, cycle: Cycle, plan: Perturbation, rng: np.random.Generator) -> None:
        """Learn from a cycle that the observations have been told already, and move."""
        asked = cycle.asked
        self.failing = FailingRegions.of(self.seen).half_spaces
        self.centres.extend(cycle.points[asked >= plan.paired][:1])
        if cycle.failed.sum() > cycle.runs.sum() / 2:  # few pairs are whole, so no slope leads back
            self.perturbation_scale *= FAILED_PERTURBATION_FACTOR
            self.step_scale *= FAILED_STEP_FACTOR
            self._restart_at(self._safest_centre())
            return
        self.step_scale = min(STEP_RECOVERY_FACTOR * self.step_scale, 1)
        self._measure_centre(int(cycle.runs[asked >= plan.paired].sum()))
        # A pair is complete if an even position of the proposal is followed by the next one.
        starts_pair = (asked[:-1] % 2 == 0) & (np.diff(asked) == 1) & (asked[1:] < plan.paired)
        pair_starts = np.flatnonzero(starts_pair)
        if not plan.paired:
            self.place = self.average
            self._move(np.zeros(len(self.place.features)), plan, cycle.runs.sum(), rng)
        elif len(pair_starts) >= 2:
            slope = self._slope(cycle, pair_starts, rng)
            self._move(slope, plan, cycle.runs.sum(), rng)

    def best(self, rng: np.random.Generator) -> Best:
        """Return the winner so far. The newest centre has had no run, so it might lie just past an edge."""
        seen = self.seen
        point = self._safest_centre() if self.binding or seen.failed.any() else self._centre(rng)
        row = seen.row_of(point)
        feasible = row is None or (seen.measured.margins[row] >= 0).all()
        return Best(point, float(self.objective.mean()) if feasible else math.nan)

    def dependence(self) -> Array | None:
        """Return the chance that each output depends on each dimension, unless outputs share channels."""
        space = self.space
        chance = self.tangent.gradients.chance
        if len(chance) != len(self.terms.columns):
            return None
        ordered = len(self.place.centre)
        found = np.empty((len(chance), space.size))
        found[:, ~space.categorical] = chance[:, :ordered]
        sizes = (space.high[space.categorical] + 1).astype(int)
        if len(sizes):
            found[:, space.categorical] = np.maximum.reduceat(
                chance[:, ordered:], np.cumsum(sizes) - sizes, axis=1
            )
        return found

    def _restart_at(self, point: Array) -> None:
        self.place = Place.around(self.space, point)
        self.average = self.place

    def _centre(self, rng: np.random.Generator) -> Array:
        """Return the averaged iterate as a valid point of the space."""
        return np.asarray(self.space.repair(self.average.mode(), rng)[0])

    def _paired_count(self, count: int, share: float, centre: Array) -> int:
        """Return how many of a cycle's points are perturbations. The others repeat the centre."""
        seen = self.seen
        if seen.noiseless:
            return count if centre in seen else count - 1
        if self.binding and share >= SETTLING_SHARE and seen.noisy:
            return 0
        repeats = 1
        # Where runs crash at random, a centre with many runs would never be free of failures.
        if not seen.failed.any():
            levels_matter = self.binding or len(self.terms.in_objectives) > 1
            centre_share = CENTRE_SHARE_FOR_LEVELS if levels_matter else CENTRE_SHARE
            repeats += int(count * centre_share)
        if self.terms.in_constraints or not seen.noisy:
            repeats = max(repeats, 3 if self.binding else 2)
        return max(count - repeats, 0) // 2 * 2

    def _safest_centre(self) -> Array:
        """Return the latest centre that its runs show to work and be feasible. An older lead is luck."""
        seen = self.seen
        latest_first = [seen.row_of(point) for point in self.centres[::-1]]
        rows = np.array([row for row in latest_first if row is not None], int)
        if not len(rows):
            return np.asarray(seen.points[seen.ranking()[0]])
        shortfall = np.zeros(len(rows))
        if self.binding:
            errors = self._margin_noise() / np.sqrt(seen.runs[rows, None])
            shortfall = seen.violation(
                seen.measured.margins[rows] - ndtri(self.terms.goal.confidences) * errors
            )
        beyond = self.failing.beyond(seen.features[rows])
        order = np.lexsort((shortfall, beyond, seen.failed[rows] > 0))
        return np.asarray(seen.points[rows[order[0]]])

    def _margin_noise(self) -> Array:
        """Return one run's standard deviation of each margin."""
        return np.asarray(np.sqrt(self.tangent.margins(self.place)[1] ** 2 @ self.noise.mean()))

    def _measure_centre(self, runs: int) -> None:
        """Update the levels, the noise and the objective from the latest centre, which had so many runs."""
        seen = self.seen
        row = seen.row_of(self.centres[-1])
        if row is None:
            return
        certainty = runs / (runs + 10) if seen.noisy else 1
        self.tangent.measure(seen.features[row], seen.means[row], certainty)
        variances = seen.term_errors[row] ** 2 * seen.successes[row]
        self.noise.add(np.nan_to_num(variances), np.isfinite(variances) * max(runs - 1, 0))
        objective = seen.measured.objectives[row, 0]
        if runs and np.isfinite(objective):
            self.objective.add(objective, np.array(runs))

    def _slope(self, cycle: Cycle, pair_starts: Array, rng: np.random.Generator) -> Array:
        """Return the slope to follow, from the pairs that start at these rows of the cycle."""
        assert cycle.outputs
        space = self.space
        features = space.features(cycle.points)
        means = cycle.outputs.means[:, self.terms.columns]
        # Past an edge, the runs that survive may be wild.
        usable = (cycle.failed < cycle.runs) & (self.failing.beyond(features) == 0)
        pairs = pair_starts[usable[pair_starts] & usable[pair_starts + 1]]
        slope = np.zeros(features.shape[1])
        if len(pairs) >= 2:
            values = self.terms(means)
            steps = features[pairs] - features[pairs + 1]
            if np.isnan(self.tangent.levels).any():
                levels = np.ma.masked_invalid(means).mean(axis=0).filled(np.nan)
                self.tangent.measure(self.place.features, levels, 0)
            spread = np.ma.masked_invalid(values[usable]).std(axis=0).filled(0)
            slope = self.tangent.learn(steps, means[pairs] - means[pairs + 1], self.place, spread, rng)
            objectives = self.terms.goal.objectives(space.numbers(cycle.points), values)[:, 0]
            objectives = objectives - space.penalty(cycle.points)
            self._measure_curvature((objectives[pairs] + objectives[pairs + 1]) / 2, steps)
        return self._away_from_failures(slope, cycle, features, pair_starts)

    def _away_from_failures(self, slope: Array, cycle: Cycle, features: Array, pair_starts: Array) -> Array:
        """Learn the failure rate's gradient from the pairs, and return the slope with a penalty for it."""
        failed = cycle.failed / cycle.runs
        if failed.any():
            changes = (failed[pair_starts] - failed[pair_starts + 1])[:, None]
            self.failures.add(features[pair_starts] - features[pair_starts + 1], changes, np.ones(1))
            risk = (self.failures.chance * self.failures.current.mean())[0]
            slope = slope - FAILURE_WEIGHT * (np.abs(slope).max() or 1) * failed.mean() * risk
        return slope

    def _measure_curvature(self, pair_means: Array, steps: Array) -> None:
        """Compare the pairs' mean objectives with the centre's. Long steps beat noise, but blur the peak."""
        row = self.seen.row_of(self.centres[-1])
        pair_means = pair_means[np.isfinite(pair_means)]
        if row is None or len(pair_means) < 4:
            return
        low, middle, high = np.quantile(pair_means, [0.25, 0.5, 0.75])
        cost = self.seen.measured.objectives[row, 0] - middle
        if np.isfinite(cost):
            too_costly = cost > MOST_PERTURBATION_COST * (high - low)
            change = PERTURBATION_SHRINKAGE if too_costly else PERTURBATION_GROWTH
            self.perturbation_scale = float(
                np.clip(self.perturbation_scale * change, LEAST_PERTURBATION_SCALE, 1)
            )
            squares = np.mean(np.sum(steps**2, axis=1)) / 4
            self.curvature.add(np.array(cost / (squares + 1e-300)), np.ones(()))

    def _move(self, slope: Array, plan: Perturbation, runs: int, rng: np.random.Generator) -> None:
        """Move each dimension in units of its own recent slopes, unless a constraint binds."""
        size = self.step_scale * plan.move
        if slope.any() and not self.slope_unit:
            self.slope_unit = unit_of(slope)
        unit = self.slope_unit or 1
        slope = along_input_constraints(self.place, slope) / unit
        self.squares.add(slope**2, np.ones(1))
        squares = self.squares.mean()
        rates = size / (np.sqrt(squares.mean() if self.binding else squares) + 1e-300)
        curvature = self.curvature.mean() / unit
        if curvature > 0:
            rates = np.minimum(rates, MOST_NEWTON_STEPS / (2 * curvature))
        step = rates * slope
        if self.terms.in_constraints:
            step = self._kept_feasible(step, size, runs, settling=not plan.paired)
        self._take_step(step, rng)
        if not plan.paired:
            self.average = self.place

    def _kept_feasible(self, step: Array, size: float, runs: int, settling: bool) -> Array:
        """Return the step after projection, and note whether a constraint binds."""
        margins, by_terms, normals = self.tangent.margins(self.place)
        # The winner will be judged by the runs at one centre while settling: a cycle's, or more.
        errors = np.sqrt(by_terms**2 @ self.noise.mean() / runs)
        wanted = (ndtri(self.terms.goal.confidences) + SAFETY_ERRORS) * errors + 1e-4 * np.abs(normals).max(
            axis=1
        )
        wanted = np.nan_to_num(wanted - margins)
        violated = bool((normals @ step < wanted).any())
        within_a_move = bool((wanted > -size * np.abs(normals).sum(axis=1)).any())
        self.binding = violated or (self.binding and within_a_move)
        if not violated:
            return step
        longest = size * len(step) ** 0.5 * (4 if settling else 2)
        return projected(step, normals, wanted, self.place.features, longest)

    def _take_step(self, step: Array, rng: np.random.Generator) -> None:
        """Step within the input constraints and clear of failing regions, and update the averaged iterate."""
        space = self.space
        ordered = len(self.place.centre)
        features = np.r_[self.place.centre + step[:ordered], self.place.odds * np.exp(2 * step[ordered:])]
        features = Place.at(space, features).features
        for normal, limit in zip(self.failing.normals, self.failing.limits, strict=True):
            features -= normal * max(features @ normal - limit, 0)  # past an edge, both of a pair fail alike
        features[ordered:] = features[ordered:].clip(1e-9)
        self.place = Place.at(space, features).inside(rng)
        centre = self.place.centre
        average = AVERAGE_MEMORY * self.average.centre + (1 - AVERAGE_MEMORY) * centre
        at_bound = (np.abs(average - centre) < 1e-3) & (centre % 1 == 0)
        self.average = replace(self.place, centre=np.where(at_bound, centre, average))
