"""Runs the searches of a sweep side by side, and writes sweep.json and sweep.csv."""

import contextlib
import math
import threading
import time
from functools import partial
from pathlib import Path
from typing import Any

from qnetopt.analysis.curves import crossings, title_of, warns_of
from qnetopt.common.errors import InputError, Interrupted, suggest
from qnetopt.common.files import csv_table, strict, to_json
from qnetopt.common.owned import OwnFiles
from qnetopt.common.results import Json, Row, SearchResult, SweepResult
from qnetopt.config.document import Document
from qnetopt.config.experiment import Experiment
from qnetopt.execution.lanes import MOST_LANES, side_by_side
from qnetopt.execution.pools import Workers
from qnetopt.storage.folders import owner
from qnetopt.storage.journal import FORMAT
from qnetopt.storage.lock import claimed
from qnetopt.storage.summaries import SWEEP, read_summary
from qnetopt.study.description import flat_figures, measured_figures
from qnetopt.study.run import run
from qnetopt.study.search.learner import Learner
from qnetopt.study.status import Tally, Watch
from qnetopt.study.sweep.grid import Grid
from qnetopt.study.sweep.neighbours import Neighbours
from qnetopt.study.warnings import gathered

LATEST = 8  # searches that a warm one learns from
EXTENDED_SHARE = 0.25  # of the searches, at most, get twice their budget


def sweep(grid: Grid, neighbours: bool, out: Path | None, jobs: int | None, watch: Watch) -> SweepResult:
    """Run what is missing, and return what sweep.json holds."""
    first = grid.experiments[0]
    folder = out or grid.default_folder()
    with Workers(jobs, first.file.cluster) as workers, claimed(folder, SWEEP):
        if (folder / SWEEP).exists():
            grid.require_continuable(folder)
        signature = owner(first, grid.identity, out is None) | grid.to_json()
        state = _Sweep(grid, folder, signature, workers, watch)
        if not (folder / SWEEP).exists():
            state.save("running")
        children = (
            contextlib.nullcontext()
            if grid.has_searches
            else workers.sharing_children(folder / "simulator.log")
        )
        try:
            with children:
                state.search_all()
                if neighbours and grid.changes_the_problem:
                    state.extend_widest_gaps()
                    state.try_neighbours()
        except KeyboardInterrupt:
            raise Interrupted(state.save("interrupted")) from None
        result = state.save("complete")
        with first.document.locating():
            _require_known_axes(first, result)
        return result


def _require_known_axes(experiment: Experiment, result: SweepResult) -> None:
    """Raise InputError for the scale of an unknown name. Only a sweep's runs show all the names."""
    known = ["objective", *result["keys"], *experiment.simulator.values(), *experiment.space.axes]
    for search in result["searches"]:
        for point in [search["best"], *search.get("front", [])]:
            if point:
                known += measured_figures(point)
    known += [name.partition(".")[0] for name in known]
    for name in experiment.file.axes:
        if name not in known:
            remedy = f"{suggest(name, dict.fromkeys(known))} The runs are kept."
            raise InputError(f"is no setting, parameter, output or quantity. {remedy}", "axes", name)


class _Sweep:
    """Holds a running sweep's searches, and saves them as they finish."""

    def __init__(self, grid: Grid, folder: Path, signature: Json, workers: Workers, watch: Watch) -> None:
        self.grid = grid
        self.folder = folder
        self.signature = signature
        self.workers = workers
        self.files = OwnFiles(folder, holds_results=True)
        # A finished sweep's summary stays until there is a whole new one, or the user interrupts.
        summary = folder / SWEEP
        self.keeps_summary = summary.exists() and read_summary(summary)["status"] == "complete"
        self.searches: list[Any] = [None] * len(grid.combinations)
        self.tally = Tally(watch, "searches" if grid.has_searches else "values", len(self.searches))
        self.lock = threading.Lock()
        self.due = 0.0  # when the files are next written, which must not take much of a long sweep's time
        self.further: dict[Path, int] = {}  # the runs of each search beyond the first ones
        self.trial_runs: list[int] | None = None
        self.extended: list[int] = []  # the searches whose budget was doubled
        # With a share of the workers, a search would make fewer runs in its time.
        has_time_limit = any(one.file.budget and one.file.budget.time for one in grid.experiments)
        self.lanes = 1 if has_time_limit else MOST_LANES
        for experiment in {one.method.kind: one for one in grid.experiments if one.has_search}.values():
            Learner(experiment)  # this loads its libraries, for `one_thread`

    def search_all(self) -> None:
        """Run every combination's search. A warm search waits for those before it on its curve."""
        length = self.grid.curve_length if self.grid.warm else 1
        needs = "scipy.stats" if self.grid.has_searches else "scipy.special"
        rows = [range(start, start + length) for start in range(0, len(self.searches), length)]
        side_by_side([partial(self._search_in_turn, numbers) for numbers in rows], self.lanes, needs)

    def _search_in_turn(self, numbers: range) -> None:
        grid = self.grid
        before: list[Path] = []
        for i in numbers:
            values = grid.combinations[i]
            experiment = grid.experiments[i]
            folder = self.folder / grid.place_of(values)
            with self.tally.part() as watch:
                found = run(
                    experiment, folder, self.workers, watch, neighbours=before[-LATEST:], check=i == 0
                )
            before.append(folder)
            head = {"value": values[grid.key], "values": values, "references": strict(experiment.references)}
            self.searches[i] = head | found
            if time.monotonic() > self.due:
                self.save("running")

    def extend_widest_gaps(self) -> None:
        """Double the runs of the unconverged searches with the widest gaps."""
        tally = Tally(self.tally.watch, "searches with a wide gap", 0)

        def priority(i: int) -> float:
            """Return how much a search needs more runs, or 0 if it gets none.

            One that was extended before an interruption comes first, so that a replay chooses alike.
            """
            search = self.searches[i]
            budget = self.grid.experiments[i].require_search()
            if budget.runs is None or budget.time is not None:
                return 0
            last_budget = Document.read(Path(search["directory"], "experiment.yaml")).data["budget"]
            if last_budget.get("runs") == 2 * budget.runs:
                return math.inf
            return search["gap"]["share"] if warns_of(search, "unconverged") else 0

        def extend(i: int) -> None:
            experiment = self.grid.experiments[i]
            doubled = experiment.override({"budget.runs": 2 * (experiment.require_search().runs or 0)})
            folder = self.folder / self.grid.place_of(self.grid.combinations[i])
            head = {key: self.searches[i][key] for key in ("value", "values", "references")}
            with tally.part() as watch:
                self.searches[i] = head | run(doubled, folder, self.workers, watch, neighbours=[])

        widest = sorted(filter(priority, range(len(self.searches))), key=priority, reverse=True)
        self.extended = sorted(widest[: math.ceil(EXTENDED_SHARE * len(self.searches))])
        side_by_side([partial(extend, i) for i in self.extended], self.lanes)

    def try_neighbours(self) -> None:
        """Search again wherever a neighbour's winner does better than a search's own."""
        tally = Tally(self.tally.watch, "searches from neighbours", 0)

        def search(experiment: Experiment, folder: Path) -> SearchResult:
            with tally.part() as watch:
                found = run(experiment, folder, self.workers, watch, neighbours=[])
            self.further[folder] = found["search"]["runs"]
            return found

        neighbours = Neighbours(self.grid, self.folder, self.searches, search, self.workers, self.lanes)
        self.trial_runs = neighbours.trial_runs
        neighbours.improve(partial(self.save, "running"))

    def result(self, status: str) -> SweepResult:
        """Return the summary of the searches that have finished."""
        grid = self.grid
        searches = [search for search in self.searches if search]
        result: SweepResult = {
            "format": FORMAT,
            "status": status,
            "name": grid.experiments[0].name,
            "directory": str(self.folder),
            "key": grid.key,
            "keys": [*grid.keys],
            "warm": grid.warm,
            "warnings": gathered(
                [(title_of(search["values"]), search) for search in searches], len(searches)
            ),
            "searches": searches,
        }
        if self.extended:
            result["extended"] = [self.searches[i]["values"] for i in self.extended]
        if self.trial_runs is not None:
            result["neighbours"] = {
                "trial_runs": sum(self.trial_runs),
                "searches": len(self.further),
                "search_runs": sum(self.further.values()),
            }
        if status == "complete" and all(search["best"] for search in searches):
            result["crossings"] = crossings(result)
        return result

    def save(self, status: str) -> SweepResult:
        """Return the summary, and write the files unless a finished sweep's are to stay."""
        with self.lock:
            began = time.monotonic()
            result = self.result(status)
            if status != "running" or not self.keeps_summary:
                self.files.replace(SWEEP, to_json(result | self.signature))
                self.files.replace("sweep.csv", csv_table(rows_of(result)))
            self.due = began + 20 * (time.monotonic() - began)
        return result


def rows_of(result: SweepResult) -> list[Row]:
    """Return the rows of sweep.csv: one for each search, or for each point of its front."""
    rows = []
    for search in result["searches"]:
        values = search["values"]
        for point in [search["best"]] if search["best"] else search["front"]:
            figures = {
                f"result.{key}" if key in values else key: cell for key, cell in flat_figures(point).items()
            }
            references = {f"reference.{label}": value for label, value in search["references"].items()}
            if "gap" in search:
                figures["gap_bound"] = search["gap"]["bound"]
            rows.append(values | figures | references | {"directory": search["directory"]})
    return rows
