"""This module explores a conditional space's branches, as one that looks poor may hold the optimum."""

from dataclasses import replace

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.models.domain import Domain
from qnetopt.models.incumbent import SEARCHING, incumbent_of
from qnetopt.models.observations import Observations
from qnetopt.optimizers.auto.belief import Belief, View
from qnetopt.space.branches import branches_of

# Untried branches are sought among this many random points, so that they need not be enumerated.
DRAWS = 100
# A branch's own spread is used from this many runs. With fewer, that of all points is more reliable.
LEAST_RUNS_FOR_SPREAD = 3


def untried(seen: Observations, count: int, rng: np.random.Generator) -> Array:
    """Return a point from each of at most `count` branches that have had no run."""
    drawn = seen.space.sample(DRAWS, rng)
    known, others = np.split(branches_of(seen.space, np.vstack([seen.points, drawn])), [len(seen.points)])
    firsts = np.unique(others, return_index=True)[1]
    new_rows = firsts[~np.isin(others[firsts], known)]
    return np.asarray(drawn[rng.permutation(new_rows)[:count]])


def rival(seen: Observations, belief: Belief, rng: np.random.Generator) -> tuple[View, Domain] | None:
    """Return the best point and the domain of the most promising branch beside the incumbent's.

    That is the one whose points vary most beside its gap to the best, for the runs that it has had.
    """
    rows = np.flatnonzero(np.isfinite(seen.merit))
    merit = seen.merit[rows]
    every = branches_of(seen.space, np.vstack([belief.trusted.incumbent.points[0], seen.points[rows]]))
    branches = every[1:]
    promise = {}
    for branch in set(branches.tolist()) - {every[0]}:
        own = merit[branches == branch]
        runs = seen.runs[rows[branches == branch]].sum()
        spread = own.std() if runs >= LEAST_RUNS_FOR_SPREAD else merit.std()
        promise[branch] = spread / (spread + merit.max() - own.max() + 1e-300) / runs
    if not promise:
        return None
    most_promising = max(promise, key=promise.__getitem__)
    tried = seen.points[rows[branches == most_promising]]
    domain = replace(belief.domain, branch=tried[0])
    posterior = belief.whole.posterior
    incumbent = incumbent_of(posterior, domain, tried, SEARCHING._replace(steps=0), rng)
    return View(posterior, incumbent), domain
