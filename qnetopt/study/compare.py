"""Compares optimizers side by side at one budget. Each repeat is an ordinary run."""

import csv
import importlib.util
import json
import logging
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.analysis.comparison import standings
from qnetopt.common.arrays import Array
from qnetopt.common.digests import short_hash
from qnetopt.common.errors import InputError, Interrupted, under
from qnetopt.common.files import csv_table, strict, to_json, write_atomically
from qnetopt.common.owned import OwnFiles
from qnetopt.common.results import ComparisonResult, Row, Standing
from qnetopt.common.seeds import Stream, repeat_seed, run_seeds
from qnetopt.common.text import file_name
from qnetopt.config.experiment import Experiment, Method
from qnetopt.config.identity import Identity, differences
from qnetopt.config.points import values_of
from qnetopt.execution.pools import Workers
from qnetopt.optimizers.interface import BATCH
from qnetopt.released.names import released_comparison_hash
from qnetopt.storage.folders import default_folder, differing, owner, require_continuable, require_same
from qnetopt.storage.journal import FORMAT
from qnetopt.storage.lock import claimed
from qnetopt.storage.summaries import COMPARISON, read_summary
from qnetopt.storage.tables import TIMES
from qnetopt.study.evaluation import evaluate
from qnetopt.study.run import run
from qnetopt.study.status import Watch, titled
from qnetopt.study.warnings import OF_THE_SEARCH, gathered

USUAL = ["auto", "surrogate", "cma", "annealing", "random", "ax"]


def compare(experiment: Experiment, out: Path | None, workers: Workers, watch: Watch) -> ComparisonResult:
    """Run what is missing, and return what compare.json holds."""
    budget = _one_budget(experiment)
    with experiment.document.locating():
        entrants = _entrants(experiment, budget)
        points = fixed_points(experiment)
    identity = Identity.of(experiment).without("optimizer")
    with_budget = identity.extended({"budget": budget})
    folder = out or default_folder(
        experiment, with_budget, COMPARISON, "-compare", released_comparison_hash(experiment, budget)
    )
    head: dict[str, Any] = {
        "format": FORMAT,
        "name": experiment.name,
        "directory": str(folder),
        "budget": budget,
        "warnings": [],
    }
    head["direction"] = experiment.file.direction
    head["repeats"] = experiment.file.compare.repeats
    if experiment.goal.unit:
        head["unit"] = experiment.goal.unit
    with claimed(folder, COMPARISON):
        files = OwnFiles(folder, holds_results=True)
        keeps_summary = False  # a finished one stays until there is a whole new one
        if (folder / COMPARISON).exists():
            _require_continuable(experiment, identity, budget, folder)
            files.require_unedited([COMPARISON, "compare.csv"])
            for label, entrant in entrants.items():
                for repeat in range(1, head["repeats"] + 1):
                    require_continuable(_repeat_of(entrant, repeat), folder / file_name(label) / str(repeat))
            keeps_summary = read_summary(folder / COMPARISON)["status"] == "complete"

        def save(status: str, parts: dict[str, Any]) -> ComparisonResult:
            result = strict(head | {"status": status} | parts)
            if status == "complete" or not keeps_summary:
                files.replace(COMPARISON, to_json(result | owner(experiment, with_budget, out is None)))
            return result

        contest = _Contest(experiment, folder, workers, watch, {label: [] for label in entrants})
        so_far = save("running", {"optimizers": {}})
        try:
            for repeat in range(1, head["repeats"] + 1):  # repeat by repeat, so that a part is fair too
                for label, entrant in entrants.items():
                    contest.search(label, entrant, repeat)
                so_far = save("running", contest.standings({}))
            table = contest.standings({name: contest.fixed(name, point) for name, point in points.items()})
            if not experiment.goal.several:
                for label, entry in table["optimizers"].items():
                    entry["best"] = contest.confirm(label)
        except KeyboardInterrupt:
            raise Interrupted(so_far | {"status": "interrupted"}) from None
        result = save("complete", table)
        files.replace("compare.csv", csv_table(rows_of(result)))
    return result


def _repeat_of(entrant: Experiment, repeat: int) -> Experiment:
    return entrant.override({"seed": repeat_seed(entrant.file.seed, repeat)})


def _one_budget(experiment: Experiment) -> dict[str, Any]:
    """Return the budget that all optimizers share.

    A cycle is not the same amount of work for every optimizer, so cycles become runs.
    """
    budget = experiment.require_search()
    if budget.gap is not None:
        with experiment.document.locating():
            raise InputError(
                "would end each search at another number of runs. Compare at runs or time.", "budget", "gap"
            )
    runs = [budget.runs] if budget.runs else []
    if budget.cycles is not None:
        runs.append((budget.cycles + 1) * BATCH * experiment.file.runs_per_point)
    return {"runs": min(runs, default=None), "time_s": budget.time}


def _entrants(experiment: Experiment, budget: dict[str, Any]) -> dict[str, Experiment]:
    """Return an experiment for each optimizer in the comparison, by its label."""
    plan = experiment.file.compare
    found = {}
    seen: Counter[str] = Counter()
    if (listed := plan.optimizers) is None:
        listed = [kind for kind in USUAL if kind != "ax" or importlib.util.find_spec("ax")]
        if "ax" not in listed:
            logging.getLogger("qnetopt").info("Leaving out ax, which is not installed: pip install '.[ax]'")
    with under("compare", "time_limits"):
        listed_kinds = [given.get("kind") if isinstance(given, dict) else given for given in listed]
        for kind in set(plan.time_limits) - {*USUAL, *listed_kinds}:
            Method.of(kind, experiment.space)
    for i, given in enumerate(listed):
        with under("compare", "optimizers", i):
            kind = Method.of(given, experiment.space).kind
        if isinstance(given, str) and kind == experiment.method.kind:
            given = experiment.file.optimizer  # with the file's own options
        seen[kind] += 1
        time_s = min(filter(None, [budget["time_s"], plan.time_limits.get(kind)]), default=None)
        limits = {"runs": budget["runs"], "time": time_s and f"{time_s}s"}
        entrant = experiment.override({"optimizer": given, "budget": limits})
        entrant.require_search()
        label = kind if seen[kind] == 1 else f"{kind}-{seen[kind]}"
        found[label] = entrant
    return found


def fixed_points(experiment: Experiment) -> dict[str, Array]:
    """Return the experiment file's named `points`, encoded in its space."""
    found = {}
    space = experiment.space
    for name, point in experiment.file.points.items():
        with experiment.document.locating(), under("points", name):
            values = values_of(point, space, experiment.simulator, experiment.document.base)
            found[name] = space.encode(values)
    return found


def _require_continuable(
    experiment: Experiment, identity: Identity, budget: dict[str, Any], folder: Path
) -> None:
    """Raise an error unless this experiment can continue the comparison in the folder.

    A larger budget continues the searches. With a smaller one, they would have had too much.
    """
    stored = read_summary(folder / COMPARISON)
    grown = all(
        new is None or (old or np.inf) <= new
        for old, new in zip(stored["budget"].values(), budget.values(), strict=True)
    )
    keys = [key for key in differing(experiment, identity, stored, folder) if key != "budget"]
    if not grown:
        keys += differences({"budget": stored["budget"]}, {"budget": budget})
    require_same(keys, folder)


@dataclass
class _Contest:
    """The searches and evaluations of one comparison, with each optimizer's results so far."""

    experiment: Experiment
    folder: Path
    workers: Workers
    watch: Watch
    results: dict[str, list[dict[str, Any]]]

    def search(self, label: str, entrant: Experiment, repeat: int) -> None:
        """Run one repeat of one optimizer. All get the same seeds in a repeat, which pairs results."""
        watch = titled(self.watch, f"{label}, repeat {repeat} of {self.experiment.file.compare.repeats}")
        entrant = _repeat_of(entrant, repeat)
        result = run(
            entrant, self.folder / file_name(label) / str(repeat), self.workers, watch, neighbours=[]
        )
        self.results[label].append(result | {"time_limit_s": entrant.require_search().time})

    def fixed(self, name: str, point: Array) -> list[dict[str, Any]]:
        """Return a fixed point's evaluation on the final seeds of each repeat."""
        repeats = range(1, self.experiment.file.compare.repeats + 1)
        return [
            self._evaluate(name, point, repeat_seed(self.experiment.file.seed, r), Stream.FINAL)
            for r in repeats
        ]

    def confirm(self, label: str) -> dict[str, Any]:
        """Return the figures of the best winner among an optimizer's repeats.

        Its final runs chose it, so it is measured on yet other seeds.
        """
        winners = [result["best"] for result in self.results[label]]
        sign = self.experiment.goal.sign
        ranks = [
            (winner["feasible"], not winner["failed_runs"], sign * (winner["objective"]["mean"] or 0))
            for winner in winners
        ]
        chosen = ranks.index(max(ranks))
        point = self.experiment.space.encode(winners[chosen]["parameters"])
        seed = self.results[label][chosen]["seed"]
        return {"repeat": chosen + 1} | self._evaluate(f"best of {label}", point, seed, Stream.CONFIRM)

    def _evaluate(self, title: str, point: Array, seed: int, stream: Stream) -> dict[str, Any]:
        """Return a point's evaluation, which a file keeps so that it is made only once."""
        runs = self.experiment.file.final_runs
        kept = self.folder / "evaluations" / f"{short_hash([point.tolist(), seed, stream, runs])}.json"
        if not kept.exists():
            seeds = run_seeds(seed, stream, np.arange(runs), self.experiment.max_seed)
            log = self.folder / "simulator.log"
            found = evaluate(
                self.experiment, point, seeds, self.workers, titled(self.watch, title), final=True, log=log
            )
            kept.parent.mkdir(exist_ok=True)
            write_atomically(kept, to_json(found))
        return json.loads(kept.read_text("utf-8"))

    def standings(self, points: dict[str, list[dict[str, Any]]]) -> dict[str, Any]:
        """Return the ranking of the optimizers and these points, with effort and warnings."""
        fronts = {
            label: [result.get("front", [result["best"]]) for result in results]
            for label, results in self.results.items()
        }
        found = standings(fronts, points, self.experiment.goal)
        searches = []
        for label, results in self.results.items():
            found["optimizers"][label] |= _effort(results)
            # How a weaker method's search went is a finding, and no warning.
            for i, result in enumerate(results):
                kept = [
                    warning
                    for warning in result["warnings"]
                    if label == found["leader"] or warning["kind"] not in OF_THE_SEARCH
                ]
                searches.append((f"{label}, repeat {i + 1}", {"warnings": kept}))
        return {"warnings": gathered(searches, len(searches))} | found


def _effort(results: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the mean totals and times of one optimizer's searches, and their time limit."""
    seconds = dict.fromkeys(TIMES, 0.0)
    for result in results:
        with Path(result["directory"], "cycles.csv").open(encoding="utf-8") as file:
            for row in csv.DictReader(file):
                seconds = {key: total + float(row[key]) / len(results) for key, total in seconds.items()}
    totals = [key for key in results[0]["search"] if key != "stopped_by"]
    search = {key: np.mean([result["search"][key] for result in results]) for key in totals}
    return {"search": search, "time": seconds, "time_limit_s": results[0]["time_limit_s"]}


def rows_of(result: ComparisonResult) -> list[Row]:
    """Return the rows of compare.csv: one for each optimizer and each fixed point."""
    rows = []
    for name, optimizer in result["optimizers"].items():
        row = _row_of(name, "optimizer", optimizer)
        row |= optimizer["search"]
        row |= optimizer["time"]
        row["time_limit_s"] = optimizer["time_limit_s"]
        rows.append(row)
    for name, point in result.get("points", {}).items():
        rows.append(_row_of(name, "point", point) | {"time_limit_s": None})
    return rows


def _row_of(name: str, kind: str, standing: Standing) -> Row:
    """Return the columns that an optimizer and a fixed point both have."""
    difference = standing["difference"]
    row: Row = {"name": name, "kind": kind, "repeats": len(standing["objectives"])}
    row |= {"mean": standing["mean"], "sem": standing["sem"], "std": standing["std"]}
    row |= dict(zip(("interval_low", "interval_high"), standing["interval"], strict=True))
    row |= {"difference": difference["mean"], "tie": difference["tie"]}
    row |= dict(zip(("difference_low", "difference_high"), difference["interval"], strict=True))
    if "feasible" in standing:
        row["feasible"] = standing["feasible"]
    best = standing["best"]["objective"] if "best" in standing else None
    row["best"] = best["mean"] if best else None
    row["best_sem"] = best["sem"] if best else None
    return row
