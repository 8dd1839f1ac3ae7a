"""The one rule for the winner, or the front.

Without noise it is the best that was measured. With noise it is the best that the models in force can assure.
It may be a point that was never run, unless runs fail near it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.optimizers.auto.distribution import SearchDistribution
from qnetopt.optimizers.auto.incumbent import FINAL, incumbent_of
from qnetopt.optimizers.auto.proposers.evolution import steadied
from qnetopt.optimizers.auto.proposers.gradients import Gradients
from qnetopt.optimizers.auto.surrogate import Surrogate
from qnetopt.optimizers.leaders import Best
from qnetopt.optimizers.observations import Observations

LUCK = 3  # standard errors of fresh runs, beyond which the models must have been wrong
STRAY = 0.1  # failed runs per point, at the points nearest to the winners, which count as stray crashes


@dataclass(frozen=True)
class Knowledge:
    """What is known after a cycle."""

    seen: Observations
    surrogate: Surrogate | None = None
    elite: SearchDistribution | None = None  # while noise blinds the surrogate
    gradients: Gradients | None = None  # once they have taken over from it

    def best(self, rng: np.random.Generator) -> Best | None:
        """So far. Its objective is NaN for a front, and while it keeps not all rules."""
        seen, surrogate, gradients = self.seen, self.surrogate, self.gradients
        if seen.noisy and gradients and gradients.objective.weight:
            point = gradients.recommend(rng)
            kept = (row := seen.row_of(point)) is None or (seen.measured.margins[row] >= 0).all()
            return Best(point, float(gradients.objective.mean()) if kept else math.nan)
        if not (seen.noisy and surrogate):
            return seen.best()
        if self.elite:
            centre, model = seen.space.repair(self.elite.mode(), rng), surrogate.overall
            return Best(centre[0], float(model.objectives(model.predict_means(centre))[0, 0]))
        found = surrogate.incumbent
        valued = found.feasible and not seen.goal.several
        return Best(found.points[0], float(found.objectives[0, 0]) if valued else math.nan)

    def winners(self, count: int, rng: np.random.Generator) -> Array:
        """The winner, or a front of at most `count`."""
        seen, surrogate = self.seen, self.surrogate
        if seen.noisy and (self.gradients or self.elite) and (best := self.best(rng)):
            return best.point[None]
        if surrogate is None or seen.noiseless:
            return seen.winners(count)
        model, domain, incumbent = surrogate.trusted, surrogate.domain, surrogate.incumbent
        # A front's ends are its least known points, and its fresh runs drop whatever does not hold.
        standard = FINAL._replace(caution=0, safety=0) if seen.goal.several else FINAL
        starts = np.vstack([incumbent.points, incumbent.leaders])
        found = incumbent_of(model, domain, starts, standard, rng, count).points
        if surrogate.ellipsoid and not surrogate.binding.any():
            found = steadied(surrogate, surrogate.ellipsoid, found, rng)
        features, sound = seen.space.features(seen.points), seen.points[seen.failed == 0]
        nearest = [
            surrogate.neighbours.distances(place, features).argmin() for place in seen.space.features(found)
        ]
        if len(sound) and (domain.barred(features).any() or seen.failed[nearest].mean() > STRAY):
            # The models' best might lie just past an edge.
            return incumbent_of(model, domain, sound, standard._replace(rounds=0, steps=0), rng, count).points
        return found

    def best_of(self, points: Array, rng: np.random.Generator) -> Array:
        """Of some that were tried, with the best measured first."""
        if (surrogate := self.surrogate) is None or self.seen.noiseless or surrogate.ellipsoid:
            return points[0]
        standard = FINAL._replace(rounds=0, steps=0)
        return incumbent_of(surrogate.overall, surrogate.domain, points, standard, rng).points[0]

    def safer(self, point: Array, margins: Array, runs: int, rng: np.random.Generator) -> Array | None:
        """The winner, if the models overrate all margins as much as at `point`.

        So many fresh `runs` gave it these. As far as luck could explain that, they count as few runs do.
        """
        if (surrogate := self.surrogate) is None:
            return None
        thresholds = surrogate.terms.thresholds(surrogate.space.numbers(point[None]))[0]
        for model in filter(None, (surrogate.local, surrogate.overall)):
            slack = model.margin_warp(thresholds + margins) - model.margin_warp(thresholds)
            expected = model.predict(point[None])
            excess = np.nan_to_num(np.maximum(expected.slack[0] - slack, 0))
            noise = np.array([term.run_noise / runs for term in model.models])[model.margin_processes]
            doubt = expected.variances[0, model.margin_processes] + np.maximum(excess**2 - LUCK**2 * noise, 0)
            excess *= doubt / (doubt + noise)
            found = incumbent_of(
                replace(model, tightening=excess), surrogate.domain, surrogate.points, FINAL, rng
            )
            if found.feasible:
                return found.points[0]
        return None
