"""Makes a posterior from observations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.linalg import block_diag

from qnetopt.common.arrays import Array
from qnetopt.models.box import Box
from qnetopt.models.cheap import aligned_runs, guiding
from qnetopt.models.fitting import Fit, fitted
from qnetopt.models.losses import parts_of
from qnetopt.models.neighbours import Pools
from qnetopt.models.observations import Observations
from qnetopt.models.posterior import Posterior
from qnetopt.models.term import TermModel
from qnetopt.models.term_data import Frame, Sites, TermData, Trend
from qnetopt.models.term_runs import TermRuns
from qnetopt.models.terms import Terms
from qnetopt.space import Axis, Space

GROWTH = 1.25  # the factor by which the runs must grow before a refit, since a few more change little
SETTLING_FITS = 2  # further fits for runs to which none will be added, as each takes only a few steps
MOST_REFITS = 8  # terms refitted at a time, to bound a cycle's cost; the others wait for their turn


def infer(
    seen: Observations,
    pools: Pools,
    box: Box,
    before: Mapping[str, Fit],
    trends: Sequence[Trend] = (),
    always_refit: bool = False,
) -> tuple[Posterior, dict[str, Fit]]:
    """Return the posterior from these points and from all cheap runs in the box, and each term's fit."""
    assert seen.terms
    terms = reduce(Terms.with_losses, seen.loss_thresholds, seen.terms)
    names = terms.names
    made = seen.made + (seen.cheap.made if seen.cheap else 0)
    growths = np.array([made / before[name].runs if name in before else np.inf for name in names])
    due = [term for term in np.argsort(-growths, kind="stable") if always_refit or growths[term] >= GROWTH]
    models = []
    fits = {}
    for term, data in enumerate(_term_data(seen, pools, Frame(box, trends))):
        name = names[term]
        model, fit = fitted(data, before.get(name), made, refit=term in due[:MOST_REFITS])
        fits[name] = fit
        models.append(model)
    return Posterior(terms, models, box), fits


def settled(seen: Observations, pools: Pools) -> Posterior:
    """Return the posterior over the whole space, for runs to which no more will be added."""
    box = Box.whole(seen.space)
    fits = infer(seen, pools, box, {})[1]
    return infer(seen, pools, box, fits, always_refit=True)[0]


def regression(features: Array, values: Array, runs: Array) -> TermModel:
    """Return a model of any noisy quantity, from its means over so many runs at rows of a unit cube."""
    axes = [Axis(f"x{j}", "float", 0, 1, False, None, None, [0]) for j in range(features.shape[1])]
    frame = Frame(Box.whole(Space(axes)))
    rows = np.arange(len(values))
    ones = np.ones(len(values))
    sites = Sites(frame, rows, frame(features), np.zeros((len(rows), len(rows))), ones)
    data = TermData(sites, TermRuns(rows, 1.0 * runs, values, ones), exact=False)
    model, fit = fitted(data, None, len(values), refit=True)
    for _ in range(SETTLING_FITS):
        model, fit = fitted(data, fit, len(values), refit=True)
    return model


def _term_data(seen: Observations, pools: Pools, frame: Frame) -> list[TermData]:
    """Return each term's training data, with the cheap runs if they help, and the parts split off last."""
    assert seen.terms
    rows = pools.rows
    runs = [_pooled(own, pools) for own in _with_losses_apart(seen, seen.term_runs)]
    points = seen.points[rows]
    features = _centres(seen, pools)
    shared_seeds = seen.shared_seeds(rows)
    cost = 1.0
    if cheap := guiding(seen):
        cheap_rows = np.flatnonzero(frame.box.outside(cheap.features) == 0)
        cheap_runs = _with_losses_apart(seen, aligned_runs(seen, cheap))
        cheap_runs = [_pooled(own, Pools.of(cheap_rows)) for own in cheap_runs]
        runs = [_joined(full, other, len(rows)) for full, other in zip(runs, cheap_runs, strict=True)]
        points = np.vstack([points, cheap.points[cheap_rows]])
        features = np.vstack([features, cheap.features[cheap_rows]])
        shared_seeds = block_diag(shared_seeds, cheap.shared_seeds(cheap_rows))
        cost = cheap.cost
    is_cheap = np.arange(len(points)) >= len(rows)
    site_rows = np.r_[rows, np.full(is_cheap.sum(), -1)]
    sites = {}
    for scenario in dict.fromkeys(seen.term_scenarios):
        own = frame if scenario is None else replace(frame, acting=seen.space.features_in(scenario))
        inputs = own(points, is_cheap, features)
        sites[scenario] = Sites(own, site_rows, inputs, shared_seeds, np.where(is_cheap, cost, 1))
    exact = seen.exact_terms | seen.noiseless
    in_objectives = seen.terms.in_objectives
    traded_off = in_objectives if len(in_objectives) > 1 else []
    term_data = [
        TermData(
            sites[scenario],
            _filled(runs[term]),
            exact=bool(exact[term]),
            is_ratio=bool(seen.terms.is_ratio[term]),
            is_traded_off=term in traded_off,
        )
        for term, scenario in enumerate(seen.term_scenarios)
    ]
    for term in seen.loss_thresholds:
        for is_chance in (True, False):
            part = _filled(runs[len(term_data)])
            term_data.append(TermData(term_data[term].sites, part, exact=False, is_chance_of_loss=is_chance))
    return term_data


def _with_losses_apart(seen: Observations, term_runs: list[TermRuns]) -> list[TermRuns]:
    """Return the runs of each term, in the order of `Terms.with_losses`."""
    term_runs = list(term_runs)
    for term, threshold in seen.loss_thresholds.items():
        term_runs[term], *added = parts_of(term_runs[term], threshold)
        term_runs += added
    return term_runs


def _centres(seen: Observations, pools: Pools) -> Array:
    """Return the mean features of each pool's runs."""
    if len(pools.members) == len(pools.rows):
        return np.asarray(seen.features[pools.rows])
    weights = seen.successes[pools.members]
    sums = np.zeros((len(pools.rows), seen.features.shape[1]))
    np.add.at(sums, pools.owners, weights[:, None] * seen.features[pools.members])
    return np.asarray(sums / np.bincount(pools.owners, weights)[:, None])


def _pooled(runs: TermRuns, pools: Pools) -> TermRuns:
    """Return the runs of the pools' members, with the pools as their points."""
    kept = runs.batches(np.isin(runs.points, pools.members))
    return replace(kept, points=pools.owners[np.searchsorted(pools.members, kept.points)])


def _joined(first: TermRuns, second: TermRuns, shift: int) -> TermRuns:
    """Return the runs of both, with the points of `second` numbered from `shift`."""
    return TermRuns(
        np.r_[first.points, second.points + shift],
        np.r_[first.counts, second.counts],
        np.r_[first.numerators, second.numerators],
        np.r_[first.denominators, second.denominators],
    )


def _filled(runs: TermRuns) -> TermRuns:
    """Return the runs, or one run of 0 for a term that none defines, as in a constraint that is waived."""
    return runs if len(runs.points) else TermRuns(np.zeros(1, int), np.ones(1), np.zeros(1), np.ones(1))
