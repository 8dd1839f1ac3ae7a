"""Takes the dents out of a curve: where a neighbour's winner does better, the search goes on from there.

Where a search found nothing, and its neighbour's winner gives nothing either, searches at values in between
carry that winner across. This is numerical continuation.
"""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from qnetopt.analysis.curves import INFEASIBLE, are_numbers, grouped, no_optimum, warns_of, winner_of
from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError
from qnetopt.common.results import Assessment, SearchResult, SweepSearch
from qnetopt.config.experiment import Experiment
from qnetopt.config.identity import Identity
from qnetopt.config.points import values_of
from qnetopt.execution.lanes import side_by_side
from qnetopt.execution.pools import Workers
from qnetopt.goal.assessment import assess, gain
from qnetopt.study.paired import PairedRuns
from qnetopt.study.sweep.grid import Grid, Values

Searcher = Callable[[Experiment, Path], SearchResult]
FOLDER = "_continued"  # no value's folder begins like this
SMALL = 0.002  # of the objective: a lower gain is not worth a search
SURE = 1.5  # times its 95% interval must a gain be clear of zero, as it is looked at several times
FIRST_RUNS = 4  # of a point in the first round of a trial
GROWTH = 3  # the factor from each round's runs to the next one's
MOST_AGAIN = 4  # searches that go on at one value
MOST_BETWEEN = 5  # searches that lead to one value
HALVINGS = 4  # of the way to a value, to see how far a winner still gives something


@dataclass
class Neighbours:
    """Replaces the entries of `searches` by better ones. The folder keeps each step, so a replay is quick."""

    grid: Grid
    folder: Path
    searches: list[SweepSearch]
    search: Searcher
    workers: Workers
    lanes: int
    tried: set[str] = field(default_factory=set)
    trial_runs: list[int] = field(default_factory=list)

    def improve(self, changed: Callable[[], object]) -> None:
        """Make rounds until none improves a search, and call `changed` after each that does.

        Each round uses the winners of the round before, so the order within it changes nothing.
        """
        while self._round(self._from_neighbours) or self._round(self._across):
            changed()

    def _round(self, step: Callable[[SweepSearch, list[SweepSearch]], SweepSearch | None]) -> bool:
        """Try `step` on each search that has new donors, and return whether any search improved."""
        pieces = []
        places = []
        for curve in grouped(self.searches, self.grid.key):
            for i, search in enumerate(curve):
                donors = [
                    other
                    for other in [*curve[max(i - 1, 0) : i], *curve[i + 1 : i + 2]]
                    if not _found_nothing(other) and self._is_new(step, search, other)
                ]
                if donors and search.get("continued", {}).get("times", 0) < MOST_AGAIN:
                    pieces.append(partial(step, search, donors))
                    places.append(self.searches.index(search))
        found = side_by_side(pieces, self.lanes)
        for place, better in zip(places, found, strict=True):
            self.searches[place] = better or self.searches[place]
        return any(found)

    def _is_new(self, step: Callable[..., Any], search: SweepSearch, donor: SweepSearch) -> bool:
        """Return whether this step is yet to be tried with this donor's winner, and mark it as tried."""
        pair = json.dumps([step.__name__, search["values"], winner_of(donor)["parameters"]])
        new = pair not in self.tried
        self.tried.add(pair)
        return new

    def _from_neighbours(self, search: SweepSearch, donors: list[SweepSearch]) -> SweepSearch | None:
        """Return the search continued from the best donor's winner, if one beats its own."""
        donor = self._best_start(search, donors)
        return donor and self._continued(search, donor, donor["value"])

    def _across(self, search: SweepSearch, donors: list[SweepSearch]) -> SweepSearch | None:
        """Return a search that found nothing, continued from a winner carried across the values between."""
        key = self.grid.key
        if not (_found_nothing(search) and are_numbers([values[key] for values in self.grid.combinations])):
            return None
        for neighbour in donors:
            donor = neighbour
            for _ in range(MOST_BETWEEN):
                if (reach := self._reach(search, donor)) is None:
                    break
                values = search["values"] | {key: reach}
                found = self._search_from(values, donor)
                donor = {"value": reach, "values": values, "references": {}, **found}
                if self._best_start(search, [donor]):
                    return self._continued(search, donor, neighbour["value"])
        return None

    def _reach(self, search: SweepSearch, donor: SweepSearch) -> float | None:
        """Return the value nearest to the search's at which the donor's winner is seen to give something."""
        near = donor["value"]
        far = search["value"]
        reach = None
        integers = all(type(values[self.grid.key]) is int for values in self.grid.combinations)
        for _ in range(HALVINGS):
            middle = (near + far) // 2 if integers else float(f"{(near + far) / 2:.10g}")
            if middle in (near, far):
                break
            if self._gives_something(search["values"] | {self.grid.key: middle}, donor, search):
                near = reach = middle
            else:
                far = middle
        return reach

    def _gives_something(self, values: Values, donor: SweepSearch, failed: SweepSearch) -> bool:
        """Return whether the donor's winner keeps the constraints at these values, and is of use there.

        It is of use if the search that `failed` was infeasible, or if it beats every point of that search.
        """
        try:
            experiment = self.grid.experiment_at(values)
        except InputError:
            return False
        if (point := _point(experiment, donor)) is None:
            return False
        with self._trial(experiment) as runs:
            runs.make([point], 0, FIRST_RUNS)
            found = assess(experiment.goal, point, runs.paired([point], [0])[0])
        self.trial_runs.append(runs.count)
        level = winner_of(failed)["objective"]["mean"]
        lead = 1 if level is None else experiment.goal.sign * (found["objective"]["mean"] - level)
        return _keeps_constraints(found) and (lead > 0 or no_optimum(failed) == INFEASIBLE)

    def _best_start(self, search: SweepSearch, donors: list[SweepSearch]) -> SweepSearch | None:
        """Return the best of the donors whose winners clearly beat the search's, or None.

        Runs are added while that is open.
        """
        experiment = self.grid.experiment_at(search["values"])
        goal = experiment.goal
        winner = _point(experiment, search)
        rivals = [(donor, point) for donor in donors if (point := _point(experiment, donor)) is not None]
        if winner is None:
            return None
        rivals = [(donor, point) for donor, point in rivals if (point != winner).any()]
        level = winner_of(search)["objective"]["mean"]
        without_value = level is None or no_optimum(search) == INFEASIBLE
        small = SMALL * abs(level or 0)
        better: list[tuple[float, SweepSearch]] = []
        with self._trial(experiment) as runs:
            for number, size in enumerate(_round_sizes(experiment.file.final_runs)):
                if better or not rivals:
                    break
                runs.make([winner, *(point for _, point in rivals)], number, size)
                still_open = []
                for donor, point in rivals:
                    theirs, ours = runs.paired([point, winner], [*range(number + 1)])
                    found = assess(goal, point, theirs)
                    if not found["feasible"] or theirs.failed.mean() > max(ours.failed.mean(), 0.5):
                        continue
                    lead = gain(goal, (point, theirs), (winner, ours))
                    mean = lead["mean"]
                    low, high = lead["interval"]
                    if _keeps_constraints(found) and (
                        without_value or mean > max(small, SURE * (mean - low))
                    ):
                        better.append((goal.sign * found["objective"]["mean"], donor))
                    elif without_value or high > small:
                        still_open.append((donor, point))
                rivals = still_open
        self.trial_runs.append(runs.count)
        return max(better, key=lambda pair: pair[0])[1] if better else None

    def _continued(self, search: SweepSearch, donor: SweepSearch, neighbour: Any) -> SweepSearch | None:
        """Search again from the donor's winner, and return the new entry, or None if it is unusable."""
        found = self._search_from(search["values"], donor)
        before = search.get("continued", {})
        if no_optimum(found) == INFEASIBLE or winner_of(found)["objective"]["mean"] is None:
            return None
        first = before.get("first") or {
            "directory": search["directory"],
            "objective": winner_of(search)["objective"],
        }
        return {
            "value": search["value"],
            "values": search["values"],
            "references": search["references"],
            **found,
            "continued": {"from": neighbour, "times": before.get("times", 0) + 1, "first": first},
        }

    def _search_from(self, values: Values, donor: SweepSearch) -> SearchResult:
        start = winner_of(donor)["parameters"]
        experiment = self.grid.experiment_at(values).override({"start_from": [start]})
        name = "-".join([*self.grid.place_of(values).parts, Identity.of(experiment).hash])
        return self.search(experiment, self.folder / FOLDER / name)

    def _trial(self, experiment: Experiment) -> PairedRuns:
        return PairedRuns(
            experiment, self.folder / FOLDER / f"{Identity.of(experiment).hash}.jsonl", self.workers
        )


def _round_sizes(final_runs: int) -> list[int]:
    """Return a point's runs in each round of a trial.

    In all, it gets at most half as many runs as a winner's fresh ones, or else one round.
    """
    sizes = [FIRST_RUNS]
    while sum(sizes) + GROWTH * sizes[-1] <= final_runs / 2:
        sizes.append(GROWTH * sizes[-1])
    return sizes


def _found_nothing(search: SweepSearch) -> bool:
    """Return whether a search found no usable point, or not even a slope to climb."""
    unusable = no_optimum(search) == INFEASIBLE or winner_of(search)["objective"]["mean"] is None
    return unusable or (warns_of(search, "flat") and winner_of(search)["objective"]["sem"] in (0, None))


def _keeps_constraints(found: Assessment) -> bool:
    valued = math.isfinite(found["objective"]["mean"])
    return (
        valued
        and found["feasible"]
        and all(constraint["margin"]["mean"] >= 0 for constraint in found["constraints"])
    )


def _point(experiment: Experiment, search: SweepSearch) -> Array | None:
    """Return a search's winner as a point of this experiment, or None if it is no such point."""
    space = experiment.space
    try:
        return space.encode(values_of(winner_of(search)["parameters"], space, experiment.simulator, Path()))
    except InputError:
        return None
