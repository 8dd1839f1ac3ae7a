"""This module chooses a cycle's points from joint samples of the posterior.

It first picks *challengers*: one after another, the point with the highest expected improvement on the
incumbent and on the challengers before it. That is noisy expected improvement (Letham et al. 2019), with the
fat tails of Ament et al. (2023), and for a front its hypervolume form (Daulton, Balandat and Bakshy 2021).
An exact run is made at the challenger itself. A noisy one may be made where it tells more: see `sites.py`.
"""

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.climbing import climb, nearby, scattered
from qnetopt.models.domain import Domain
from qnetopt.models.incumbent import Incumbent, Rays
from qnetopt.models.posterior import Marginals, Outcome, Posterior, joint_deviations

# The search for candidates starts at this many points near the incumbent, and as many anywhere.
STARTS = 120
# That search has few rounds, since it only has to shortlist the candidates.
SEARCH_ROUNDS = 3
# It breeds this many points in a round.
SEARCH_CHILDREN = 100
# It scores each point alone by this many samples, which is enough for a shortlist.
SEARCH_SAMPLES = 32
# This many candidates are sampled jointly, at a cubic cost. Half are promising, and half are random.
CANDIDATES = 240
# This many joint samples estimate the expected improvement that decides among the candidates.
SAMPLES = 96
# A front's hypervolume is estimated along this many rays, each of which adds to the cost of a sample.
RAYS = 16
# An infeasible incumbent counts as this many units below its objective, so that feasible points beat it.
INFEASIBLE_LOSS = 2
# Far from feasible, those units are counted from the objective that this share of all points lies below.
POOR_SHARE = 0.05
# This share of the remaining runs is expected to tell about the winner's margins.
WINNERS_SHARE = 0.5
# This smooths the improvement's kink and a constraint's edge, in their units, so that losers still rank.
SOFTNESS = 1e-6
# This multiplies the standard deviations for exploring challengers, in case the models are overconfident.
STRETCH = 2.5


class Acquisition:
    """An acquisition holds one cycle's candidates, and estimates the improvement that each would bring."""

    def __init__(
        self,
        posterior: Posterior,
        domain: Domain,
        incumbent: Incumbent,
        running: Array,
        stretches: list[float],
        runs_left: float,
        rng: np.random.Generator,
    ) -> None:
        """Find the candidates. Each of `stretches` multiplies the uncertainty for some of the challengers."""
        self.posterior = posterior
        self.domain = domain
        self.incumbent = incumbent
        self.stretches = stretches
        self.runs_left = runs_left
        self.rng = rng
        self.rays = None
        if incumbent.objectives.shape[1] > 1:
            references = posterior.terms.goal.references
            self.rays = Rays.of(incumbent.objectives, references, incumbent.units.objectives, RAYS, rng)
        self.anchor = posterior.at(incumbent.points[:1])
        self.level = self.reach(incumbent.objectives).max(axis=0)
        # Even the incumbent is expected to break a constraint, so any feasible point would be a gain.
        self.far_from_feasible = bool((self.anchor.outcome().margins < 0).any())
        self.infeasible_level = self._infeasible_level()
        points = np.vstack([incumbent.points, running, self._candidates()])
        self.running = len(incumbent.points) + np.arange(len(running))
        self.first_candidate = len(incumbent.points) + len(running)
        self.candidates = posterior.at(points)
        self.covariances = self.candidates.covariances(self.candidates)
        self.reserves = self._reserves(self.candidates)
        self.barred = domain.beyond(posterior.box, points) > 0

    def reach(self, objectives: Array) -> Array:
        """Return what is to be improved: the objective in its unit, or the volume along each ray."""
        if self.rays is None:
            return np.asarray((objectives - self.incumbent.objectives[0]) / self.incumbent.units.objectives)
        reach = self.rays.reach(objectives)
        return np.where(reach > 0, np.abs(reach) ** len(self.rays.reference), 0.01 * reach)

    def feasibility(self, margins: Array) -> Array:
        """Return about 1 for a feasible sample, and less the further a sample is from that."""
        margins = margins / self.incumbent.units.margins
        return np.asarray(np.prod(_soft_plus(margins) / np.hypot(margins, 2 * SOFTNESS), axis=-1))

    def baseline(self, reach: Array, feasibility: Array) -> Array:
        """Return what each sample must beat, from the incumbent's own samples."""
        if self.incumbent.feasible:
            return np.asarray(reach.max(axis=-2, keepdims=True))
        levels = np.where(feasibility[..., None] > 0.5, reach, self.infeasible_level)
        return np.asarray(levels.max(axis=-2, keepdims=True))

    def gains(self, outcome: Outcome, reserves: Array, baseline: Array) -> Array:
        """Return each sample's improvement at each point."""
        improvement = _soft_plus(self.reach(outcome.objectives) - baseline).sum(axis=-1)
        return np.asarray(improvement * self.feasibility(outcome.margins - reserves))

    def challengers(self, counts: list[int], barred: Array) -> Array:
        """Return rows of the candidates: so many for each stretch, and none that is `barred`."""
        deviations = joint_deviations(self.covariances, SAMPLES, self.rng)
        barred = barred | self.barred
        chosen: list[int] = []
        for stretch, count in zip(self.stretches, counts, strict=True):
            outcome = self.candidates.outcome(stretch * deviations)
            reach = self.reach(outcome.objectives)
            feasibility = self.feasibility(outcome.margins - self.reserves)
            incumbents = slice(len(self.incumbent.points))
            baseline = self.baseline(reach[:, incumbents], feasibility[:, incumbents])
            reached = np.where(feasibility[..., None] > 0.5, reach, -np.inf)
            earlier = [*self.running, *chosen]
            baseline = np.maximum(baseline, reached[:, earlier].max(axis=1, keepdims=True, initial=-np.inf))
            for _ in range(min(count, int(np.count_nonzero(~barred)))):
                gains = np.sum(_soft_plus(reach - baseline).sum(axis=-1) * feasibility, axis=0)
                row = int(np.where(barred, -np.inf, gains).argmax())
                chosen.append(row)
                barred = barred | (self.candidates.points == self.candidates.points[row]).all(axis=1)
                baseline = np.maximum(baseline, reached[:, [row]])
        return np.array(chosen, int)

    def _infeasible_level(self) -> Array:
        """Return what a sample must beat if the incumbent is infeasible in it."""
        level = np.minimum(self.level, 0)
        if self.far_from_feasible:
            box = self.posterior.box
            anywhere = self.posterior.at(scattered(box.space, box, STARTS, self.rng))
            reach = self.reach(anywhere.outcome().objectives)
            level = np.minimum(level, np.quantile(reach, POOR_SHARE, axis=0))
        return np.asarray(level - INFEASIBLE_LOSS)

    def _candidates(self) -> Array:
        """Return the most promising of the points that a short search meets, and some others."""
        box = self.posterior.box
        incumbent = self.incumbent
        rng = self.rng
        half_normals = rng.standard_normal((SEARCH_SAMPLES // 2, 1, len(self.posterior.models)))
        normals = np.concatenate([half_normals, -half_normals])
        baseline = self.level if incumbent.feasible else self.infeasible_level
        scored: list[tuple[Array, Array]] = []

        def score(points: Array) -> Array:
            marginals = self.posterior.at(points)
            deviations = normals * self._marginal_deviations(marginals)
            outcomes = [marginals.outcome(stretch * deviations) for stretch in self.stretches]
            reserves = self._reserves(marginals)
            gains = np.column_stack(
                [self.gains(outcome, reserves, baseline).mean(axis=0) for outcome in outcomes]
            )
            beyond = self.domain.beyond(box, points)[:, None]
            point_scores = np.where(beyond > 0, -beyond, gains)
            scored.append((points, point_scores))
            return point_scores

        if self.rays:
            centres = rng.permutation(incumbent.points)
        else:
            centres = np.vstack([incumbent.points, incumbent.leaders])
        starts = []
        for space in self.domain.spaces:
            starts += [nearby(space, box, centres, STARTS, rng), scattered(space, box, STARTS, rng)]
            climb(space, box, score, np.vstack(starts[-2:]), SEARCH_ROUNDS, SEARCH_CHILDREN, rng)
        points, scores = map(np.concatenate, zip(*scored, strict=True))
        ranks = np.argsort(np.argsort(-scores, axis=0, kind="stable"), axis=0).min(axis=1)
        # The very best are much alike, so the others get a chance that falls with their rank.
        priorities = (1 + ranks) * rng.exponential(size=len(ranks)) * (ranks > 2)
        promising = np.argsort(priorities)[: CANDIDATES // 2]
        at_random = rng.permutation(np.vstack(starts))[: CANDIDATES // 2]
        return np.vstack([points[promising], at_random])

    def _reserves(self, marginals: Marginals) -> Array:
        """Return the margins that each point would need as the winner, after its share of the runs left.

        A point that is only just feasible could never be shown to be so, and is not worth a run.
        Far from feasible, none is asked for. The noise at the edge is then unknown, and that of a frequent
        event could exceed all the room that its limit leaves.
        """
        quantiles = self.posterior.quantiles
        if not len(quantiles) or self.far_from_feasible:
            return np.zeros((len(marginals.points), len(quantiles)))
        noises = marginals.run_noises()
        denominators = noises + marginals.variances * WINNERS_SHARE * self.runs_left + 1e-300
        variances = marginals.variances * noises / denominators
        return np.asarray(marginals.outcome().margins - marginals.assured(0, quantiles, variances).margins)

    def _marginal_deviations(self, marginals: Marginals) -> Array:
        """Return the terms' standard deviations, less what they share with a single incumbent."""
        if self.rays or not self.incumbent.feasible:
            return np.asarray(np.sqrt(marginals.variances))
        shared = marginals.covariances(self.anchor)[..., 0].T ** 2 / self.anchor.variances
        shared[:, self.posterior.terms.in_constraints] = 0
        return np.asarray(np.sqrt(np.maximum(marginals.variances - shared, 0)))


def _soft_plus(values: Array) -> Array:
    """Return max(0, values), with a tail that still orders the values below zero."""
    sizes = np.abs(values)
    return np.asarray(np.maximum(values, 0) + SOFTNESS**2 / (sizes + SOFTNESS))
