"""This module fits a cycle's posteriors: that of the whole space, and a region's if it predicts better."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.box import Box
from qnetopt.models.domain import Domain
from qnetopt.models.incumbent import SEARCHING, Incumbent, incumbent_of
from qnetopt.models.inference import infer
from qnetopt.models.neighbours import Neighbours
from qnetopt.models.observations import Observations
from qnetopt.models.posterior import Posterior
from qnetopt.models.term_data import Trend
from qnetopt.optimizers.auto.region import Region
from qnetopt.optimizers.auto.state import WarmStart

# A constraint that holds by this many standard deviations around the incumbent needs no local model.
INACTIVE_MARGIN = 5


class View(NamedTuple):
    """A view pairs a posterior with its incumbent."""

    posterior: Posterior
    incumbent: Incumbent


@dataclass(frozen=True)
class Belief:
    """A belief holds the models of one cycle."""

    domain: Domain
    whole: View
    local: View | None
    neighbours: Neighbours
    binding: bool  # some constraint may come near its edge around the incumbent
    warm: WarmStart

    @property
    def trusted(self) -> View:
        """Return the region's view if there is one, or else that of the whole space."""
        return self.local or self.whole

    @classmethod
    def of(
        cls,
        seen: Observations,
        rows: Array,
        domain: Domain,
        warm: WarmStart,
        trends: Sequence[Trend],
        rng: np.random.Generator,
    ) -> "Belief":
        """Return the belief from some rows of the observations, with fits that go on from `warm`."""
        incumbents = seen.points[seen.ranking()[:1]] if warm.incumbents is None else warm.incumbents
        neighbours = Neighbours.of(seen, rows, warm.relevance)
        pools = neighbours.for_whole_space(incumbents)
        posterior, fits = infer(seen, pools, Box.whole(seen.space), warm.fits, trends)
        whole = _view(seen, posterior, domain, pools.rows, incumbents, rng)

        binding = _binding(whole)
        watched = _watched_terms(seen, posterior, binding)
        local = None
        region = warm.region
        if watched:
            relevance = np.mean([posterior.models[term].process.hyper.relevance for term in watched], axis=0)
            neighbours = Neighbours(seen, rows, relevance)
        # For a front or a split term, a point's own runs would mislead the region.
        if watched and not (seen.goal.several or posterior.terms.split):
            centre = _centre(seen, whole, incumbents[0], region, neighbours)
            region, local_posterior = region.around(centre, neighbours, posterior, watched, trends)
            if local_posterior:
                local_rows = neighbours.nearest(centre[None])[: region.points]
                local = _view(seen, local_posterior, domain, local_rows, incumbents, rng)
        if local and whole.incumbent.feasible and not local.incumbent.feasible:
            local = None
        warm = WarmStart(fits, region, neighbours.relevance, (local or whole).incumbent.points)
        return cls(domain, whole, local, neighbours, bool(binding.any()), warm)


def _view(
    seen: Observations,
    posterior: Posterior,
    domain: Domain,
    rows: Array,
    previous: Array,
    rng: np.random.Generator,
) -> View:
    """Return a posterior with its incumbent, which is sought from these rows and the previous incumbents."""
    starts = np.vstack([seen.points[rows], previous])
    if seen.cheap:
        starts = np.vstack([starts, seen.cheap.points])
    return View(posterior, incumbent_of(posterior, domain, starts, SEARCHING, rng))


def _centre(
    seen: Observations, whole: View, previous: Array, region: Region, neighbours: Neighbours
) -> Array:
    """Return the region's next centre. Only a place whose own runs were good can draw it away."""
    if seen.noiseless:
        return np.asarray(seen.points[seen.ranking()[0]])
    leader = whole.incumbent.leaders[0]
    if not region.trusted:
        return np.asarray(leader)
    nearest = neighbours.nearest(leader[None])[0]
    rows = neighbours.nearest(previous[None])[: region.points]
    if nearest in rows or seen.merit[nearest] < np.median(seen.merit[rows]):
        return previous
    return np.asarray(leader)


def _binding(view: View) -> Array:
    """Mark the margins that may come near zero around the incumbent."""
    quantiles = np.full(len(view.posterior.quantiles), INACTIVE_MARGIN)
    if not len(quantiles):
        return np.zeros(0, bool)
    points = np.vstack([view.incumbent.points, view.incumbent.leaders])
    return np.asarray((view.posterior.at(points).assured(0, quantiles).margins < 0).any(axis=0))


def _watched_terms(seen: Observations, posterior: Posterior, binding: Array) -> list[int]:
    """Return the terms of the objectives and of the binding constraints that are not known well enough."""
    goal = posterior.terms.goal
    constraints = [goal.constraints[position] for position in set(goal.constraint_of[binding].tolist())]
    terms = replace(goal, constraints=constraints).columns
    return [term for term in terms if seen.noiseless or not posterior.models[term].data.exact]
