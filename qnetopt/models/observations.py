"""Stores what a search has seen: each point's runs, pooled over all its visits."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qnetopt.common.arrays import Array, ranks
from qnetopt.goal import Goal, Outputs
from qnetopt.goal.fronts import well_spread
from qnetopt.goal.infinite import without_infinities
from qnetopt.goal.scenarios import scenario_of
from qnetopt.models.batches import Batches
from qnetopt.models.losses import threshold_of
from qnetopt.models.shared_seeds import SharedSeeds
from qnetopt.models.term_runs import TermRuns
from qnetopt.models.terms import Terms

MOST_POINTS = 2000  # points that are kept when the store is pruned, to bound its time and memory
LEAST_POINTS = 300  # points that are kept however many outputs they have, so that a model has enough
MOST_CELLS = 1_000_000  # batches × outputs that are kept, to bound the memory where outputs are many
PRUNING_SLACK = 1.5  # the store grows to this multiple of its limit, so that it is seldom pruned
AGREEING_REPEATS = 2  # repeats that show a term to have no noise, since continuous values never tie by chance
AGREEING_REPEATS_OF_FEW_VALUES = 12  # the same for a term with few values, which could well tie by chance
VIOLATION_WEIGHT = 2  # the objective's deviations that a violation of one deviation costs; above 1, to deter
DIRECTIONS = 16  # directions along which merit for a front is measured, so that all its parts have leaders


class Best(NamedTuple):
    """Holds a point, and the objective that is expected of it."""

    point: Array
    objective: float


@dataclass(frozen=True)
class Measured:
    """Holds a row per point, from its own runs alone. Errors are standard errors; NaN where unknown."""

    objectives: Array
    errors: Array
    margins: Array
    margin_errors: Array


class Observations:
    """Stores a search's runs. Of very many points it keeps the best, the newest and the most repeated."""

    def __init__(self, goal: Goal, forgets: bool = True) -> None:
        self.goal = goal
        self.space = goal.space
        self.forgets = forgets
        self.terms: Terms | None = None  # until a run has shown the outputs
        self.cheap: Observations | None = None  # the runs at a lower effort
        self.cost: float = 1  # of each of its runs
        self.users: list[str] = []
        self.metrics: list[str] = []
        self.made = 0  # runs, with those that it has forgotten
        self.points = np.zeros((0, self.space.size))
        self.ids = np.zeros(0, int)  # per point, a number that rises with its first visit
        self.visited = np.zeros(0, int)  # per point, a number that rises with its last visit
        self.runs = np.zeros(0, int)
        self.failed = np.zeros(0, int)
        self._shared_seeds = SharedSeeds.empty()
        self._batches = Batches.empty()
        self._incomplete: set[tuple[str, str]] = set()  # the outputs that some run has lacked
        self._rows: dict[bytes, int] = {}
        self._visits = 0

    def add(self, points: Array, outputs: Outputs, seed_groups: Array, weights: Array | None = None) -> None:
        """Store the runs of some points. With `weights`, each row of `outputs` is a mean of so many runs."""
        self.bind(outputs.users, outputs.metrics)
        outputs = without_infinities(self.goal, points, outputs)
        if weights is None:
            weights = np.ones(len(outputs.failed), int)
        rows = self._visit(points)
        run_visits = np.repeat(np.arange(len(rows)), outputs.runs)
        run_rows = rows[run_visits]
        visit_runs = np.bincount(run_visits, weights, len(rows))
        self._shared_seeds = self._shared_seeds.with_visits(self.ids[rows], seed_groups, visit_runs)
        succeeded = ~outputs.failed
        if self.terms and succeeded.any():
            values = outputs.values[succeeded][:, self.terms.columns]
            good_rows = run_rows[succeeded]
            self._batches = self._batches.with_runs(
                self.ids[good_rows], self.successes[good_rows], values, weights[succeeded]
            )
            self._note_incomplete(np.asarray(np.isnan(values).any(axis=0)))
        np.add.at(self.runs, run_rows, weights)
        np.add.at(self.failed, run_rows, weights * outputs.failed)
        self.made += int(weights.sum())
        self._changed()
        self._forget()

    def bind(self, users: list[str], metrics: list[str]) -> None:
        """Take note of the outputs' names. A later cycle may add some, and with them elements to a vector."""
        if not (users or metrics) or (self.terms and (users, metrics) == (self.users, self.metrics)):
            return
        places = {name: i for i, name in enumerate(self._stored_outputs())}
        self.users = users
        self.metrics = metrics
        self._find_terms()
        self._batches = self._batches.with_outputs([places.get(name, -1) for name in self._stored_outputs()])

    def at_effort(self, level: int | None) -> "Observations":
        """Return the store for runs at this effort, which are about to be added."""
        if level is None or not self.goal.effort:
            return self
        self.cheap = self.cheap or Observations(self.goal.at_effort(level))
        self.cheap.cost = self.goal.effort.cost(level)
        self._changed()
        return self.cheap

    def row_of(self, point: Array) -> int | None:
        """Return the point's row, or None if it is not stored."""
        return self._rows.get(point.tobytes())

    def rows_of(self, points: Array) -> Array:
        """Return the rows of points that are all among its own."""
        return np.array([self._rows[point.tobytes()] for point in points], int)

    def shared_seeds(self, rows: Array) -> Array:
        """Return how many seeds each two of these sorted rows have in common."""
        return self._shared_seeds.between(self.ids[rows])

    def __contains__(self, point: Array) -> bool:
        return point.tobytes() in self._rows

    # What the runs say

    @property
    def successes(self) -> Array:
        """Return each point's runs that did not fail."""
        return self.runs - self.failed

    @property
    def succeeded_rows(self) -> Array:
        """Return the rows with at least one run that did not fail."""
        return np.flatnonzero(self.successes)

    @cached_property
    def features(self) -> Array:
        return self.space.features(self.points)

    @cached_property
    def means(self) -> Array:
        """Return a row per point, with the means of the outputs that the goal reads."""
        pooled = self._batches.pooled(self._batches.ids)
        means = np.full((len(self.points), pooled.means.shape[1]), np.nan)
        means[np.searchsorted(self.ids, pooled.ids)] = pooled.defined_means()
        return means

    @cached_property
    def values(self) -> Array:
        """Return a row per point, with the terms' values."""
        return self.terms(self.means) if self.terms else np.zeros((len(self.points), 0))

    @cached_property
    def term_runs(self) -> list[TermRuns]:
        """Return the runs of each term, or an empty list until the terms are known."""
        return self.runs_of(self.terms) if self.terms else []

    def runs_of(self, terms: Terms) -> list[TermRuns]:
        """Return the runs of each of some terms, which read the same outputs as its own."""
        points = np.searchsorted(self.ids, self._batches.ids)
        numerators, denominators = terms.parts(self._batches.defined_means())
        found = []
        for term, weights in enumerate(terms.numerators):
            counts = self._batches.counts[:, np.abs(weights).argmax()]
            runs = TermRuns(points, counts, numerators[:, term], denominators[:, term])
            found.append(runs.batches(np.isfinite(runs.numerators)))
        return found

    @cached_property
    def loss_thresholds(self) -> dict[int, tuple[float, int]]:
        """Return, for each term that has rare large losses, what tells those from its usual runs."""
        found = {term: threshold_of(runs) for term, runs in enumerate(self.term_runs)}
        return {term: threshold for term, threshold in found.items() if threshold}

    @cached_property
    def term_errors(self) -> Array:
        """Return the standard errors of `values`, by each point's own runs; NaN without a repeat."""
        errors = np.full(self.values.shape, np.nan)
        for term, runs in enumerate(self.term_runs):
            known = runs.spreads / np.sqrt(np.abs(runs.exposures))
            errors[runs.rows, term] = np.where(runs.freedoms > 0, known, np.nan)
        return errors

    @cached_property
    def noisy(self) -> bool:
        """Return whether two runs at one point have differed, at any effort."""
        return any(runs.spreads.any() for runs in self.term_runs) or bool(self.cheap and self.cheap.noisy)

    @cached_property
    def exact_terms(self) -> Array:
        """Mark the terms whose repeats have agreed so often that they can have no noise."""
        exact = np.zeros(len(self.term_runs), bool)
        for term, runs in enumerate(self.term_runs):
            needed = AGREEING_REPEATS_OF_FEW_VALUES if runs.has_few_values else AGREEING_REPEATS
            exact[term] = runs.agreeing_repeats >= needed and not runs.spreads.any()
        return exact

    @cached_property
    def noiseless(self) -> bool:
        """Return whether repeats have shown that there is no noise. At first it is not known either way."""
        if self.terms is None or self.noisy:
            return False
        if self.cheap and self.cheap.noiseless:
            return True
        varying = [len(runs.rows) and np.ptp(runs.values) > 0 for runs in self.term_runs]
        if not any(varying):
            return bool((self.successes > 1).any())
        return bool(self.exact_terms[np.array(varying, bool)].all())

    @cached_property
    def measured(self) -> Measured:
        """Return the goal at each point's own means. The errors take the terms as independent."""
        assert self.terms
        goal = self.terms.goal
        numbers = self.space.numbers(self.points)
        objectives = goal.objectives(numbers, self.values)
        margins = goal.margins(numbers, self.values)
        objective_errors = np.zeros(objectives.shape)
        margin_errors = np.zeros(margins.shape)
        for term, errors in enumerate(self.term_errors.T):
            moved = self.values.copy()
            moved[:, term] += np.nan_to_num(errors)
            with np.errstate(invalid="ignore"):
                objective_errors = np.hypot(objective_errors, goal.objectives(numbers, moved) - objectives)
                margin_errors = np.hypot(margin_errors, goal.margins(numbers, moved) - margins)
        objectives = objectives - self.space.penalty(self.points)[:, None]
        objectives[self.successes == 0] = np.nan
        if self.terms.in_objectives:
            objective_errors[self.successes < 2] = np.nan
        margin_errors[self.successes < 2] = np.nan
        return Measured(objectives, objective_errors, margins, margin_errors)

    @cached_property
    def shortfall(self) -> Array:
        """Return 0 for a point whose own runs show it to be feasible, and infinity for one with no value."""
        from scipy.special import stdtrit

        assert self.terms
        measured = self.measured
        quantiles = stdtrit(np.maximum(self.successes - 1, 1)[:, None], self.terms.goal.confidences)
        total = self.violation(measured.margins - quantiles * np.nan_to_num(measured.margin_errors))
        return np.where(np.isfinite(measured.objectives).all(axis=1), total, np.inf)

    @cached_property
    def merit(self) -> Array:
        """Return a number per point that falls by degrees beyond a constraint; −inf with no value."""
        if self.terms is None:
            return np.full(len(self.points), -np.inf)
        objectives = np.where(np.isfinite(self.measured.objectives), self.measured.objectives, np.nan)
        violation = VIOLATION_WEIGHT * self.violation(self.measured.margins)
        units = deviations(objectives)
        if objectives.shape[1] == 1:
            merit = objectives[:, 0] - units * violation
        else:  # how far it lies behind the best, in the direction that suits it most
            gains = (objectives - np.fmax.reduce(objectives, axis=0)) / units - violation[:, None]
            shifts = np.random.default_rng(0).exponential(size=(DIRECTIONS, 1, len(units)))
            reach = (gains + shifts).min(axis=2)
            with np.errstate(invalid="ignore"):
                merit = (reach - np.fmax.reduce(reach, axis=1)[:, None]).max(axis=0)
        return np.where(np.isnan(merit), -np.inf, merit)

    def violation(self, margins: Array) -> Array:
        """Return by how much the constraints are broken, each in units of its spread over the points."""
        missing = np.maximum(-margins, 0)
        relative = np.maximum(missing / deviations(self.measured.margins), 1e-12 * (missing > 0))
        return np.nan_to_num(relative, nan=np.inf, posinf=np.inf).sum(axis=1)

    def ranking(self) -> Array:
        """Return the rows with a run that succeeded, the best first.

        Points at which no run failed come first, and among those the feasible ones (Deb 2000).
        """
        rows = self.succeeded_rows
        if not len(rows):
            return rows
        objectives = self.merit if self.goal.several else self.measured.objectives[:, 0]
        # The budget's end can leave a point with few runs, and so with a noisy mean.
        few_runs = self.noisy & (2 * self.runs < np.median(self.runs))
        keys = (-objectives, few_runs, self.shortfall, self.failed / self.runs)
        return rows[np.lexsort([key[rows] for key in keys])]

    def best(self) -> Best | None:
        """Return the best measured point. Its objective is NaN for a front, and if it is not feasible."""
        rows = self.ranking()
        if not len(rows):
            return None
        if self.goal.several or self.shortfall[rows[0]] > 0:
            return Best(self.points[rows[0]], np.nan)
        return Best(self.points[rows[0]], float(self.measured.objectives[rows[0], 0]))

    def winners(self, count: int) -> Array:
        """Return at most `count` points of the measured front, or else the best point alone."""
        assert self.terms
        rows = np.flatnonzero((self.shortfall == 0) & (self.failed == 0) & self.goal.several)
        rows = rows[well_spread(self.measured.objectives[rows], self.terms.goal.references, count)]
        return self.points[rows if len(rows) else self.ranking()[:1]]

    # Keeping the runs

    def _visit(self, points: Array) -> Array:
        """Return the points' rows, after making one for each point that is new."""
        rows = np.array([self._rows.setdefault(point.tobytes(), len(self._rows)) for point in points], int)
        distinct, firsts = np.unique(rows, return_index=True)
        new = firsts[distinct >= len(self.points)]
        self.points = np.vstack([self.points, points[new]])
        self.ids = np.r_[self.ids, self._visits + new]
        for name in ("visited", "runs", "failed"):
            setattr(self, name, np.r_[getattr(self, name), np.zeros(len(new), int)])
        self.visited[rows] = self._visits + np.arange(len(rows))
        self._visits += len(rows)
        return rows

    def _outputs(self) -> list[tuple[str, str]]:
        return [("utility", user) for user in self.users] + [("metric", name) for name in self.metrics]

    @cached_property
    def term_scenarios(self) -> list[int | None]:
        """Return the scenario whose outputs each term reads, or None if there is not exactly one."""
        assert self.terms
        if not self.goal.scenarios:
            return [None] * self.terms.count
        scenarios = np.array([scenario_of(name) for _, name in self._stored_outputs()])
        read = [set(scenarios[weights != 0].tolist()) for weights in self.terms.numerators]
        return [own.pop() if len(own) == 1 else None for own in read]

    def _stored_outputs(self) -> list[tuple[str, str]]:
        """Return the kind and the name of each output that the goal reads."""
        outputs = self._outputs()
        return [outputs[column] for column in self.terms.columns] if self.terms else []

    def _find_terms(self) -> None:
        incomplete = [column for column, name in enumerate(self._outputs()) if name in self._incomplete]
        self.terms = Terms.of(self.goal.bind(self.users, self.metrics), incomplete)

    def _note_incomplete(self, lacking: Array) -> None:
        """Record the stored outputs that `lacking` marks, and find the terms again if any is new."""
        names = {name for name, lacks in zip(self._stored_outputs(), lacking, strict=True) if lacks}
        if not names <= self._incomplete:
            self._incomplete |= names
            self._find_terms()

    def _forget(self) -> None:
        """Prune a store that has grown too large to its best, newest and most repeated points."""
        count = len(self.points)
        affordable = count * MOST_CELLS // max(self._batches.means.size, 1)
        most = min(MOST_POINTS, max(affordable, LEAST_POINTS))
        if count <= PRUNING_SLACK * most or not self.forgets:
            return
        by_repeats = np.where(self.runs > np.median(self.runs), ranks(self.runs), count)
        priorities = np.minimum.reduce([ranks(self.merit), ranks(self.visited), by_repeats])
        kept = np.sort(np.argsort(priorities, kind="stable")[:most])
        self._batches = self._batches.rows(np.isin(self._batches.ids, self.ids[kept]))
        for name in ("points", "ids", "visited", "runs", "failed"):
            setattr(self, name, getattr(self, name)[kept])
        self._rows = {point.tobytes(): row for row, point in enumerate(self.points)}
        self._changed()

    def _changed(self) -> None:
        """Clear every cached property."""
        for name, member in vars(Observations).items():
            if isinstance(member, cached_property):
                vars(self).pop(name, None)


def deviations(table: Array) -> Array:
    """Return each column's mean distance of its finite values from their mean, or 1 where that is 0."""
    known = np.isfinite(table)
    counts = np.maximum(known.sum(axis=0), 1)
    table = np.where(known, table, 0)
    found = (known * np.abs(table - table.sum(axis=0) / counts)).sum(axis=0) / counts
    return np.where(found > 0, found, 1)
