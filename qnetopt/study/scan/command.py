"""The rounds of a scan."""

import json
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import InputError, Interrupted, WorkError, shown
from qnetopt.common.files import csv_table, to_json, write_atomically
from qnetopt.common.text import listing
from qnetopt.config.experiment import Experiment
from qnetopt.config.identity import Identity
from qnetopt.execution.dispatch import Dispatcher
from qnetopt.execution.pools import Workers
from qnetopt.execution.tasks import Setup
from qnetopt.goal import Goal
from qnetopt.goal.assessment import assess, gain
from qnetopt.space.moves import keeps_rules, moved
from qnetopt.storage.folders import differing
from qnetopt.storage.journal import FORMAT, Journal
from qnetopt.storage.lock import claimed
from qnetopt.storage.summaries import RUN, SCAN, kind_of, read_summary
from qnetopt.study.scan.findings import Findings, rows_of
from qnetopt.study.scan.runs import MOST_EACH, Runs
from qnetopt.study.scan.side import Side, Spot
from qnetopt.study.status import Status, Watch, time_left

SEEKING, MEASURING, WEIGHT = 5, 4, 4  # rounds; and how many times more runs one of the latter has
LEAST, USUAL = 2, 3  # runs of a noisy point in a round: at least, and by default
Objective = Callable[[Array], Array]


def winner_in(folder: Path) -> dict[str, Any]:
    """The folder's result, which has a winner."""
    result: Any = read_summary(folder / "result.json") if kind_of(folder) == RUN else {"status": "complete"}
    if result["status"] != "complete":
        raise InputError("this search has not finished. Run it to its end first.", place=str(folder))
    if (
        not (best := result.get("best"))
        or not best.get("feasible", True)
        or best["objective"]["mean"] is None
    ):
        problem = (
            "has no single winner to scan through. Name one search with one objective, whose rules hold."
        )
        raise InputError(problem, place=str(folder))
    return result


def scan(
    folder: Path, experiment: Experiment, loss: str | float, runs: int | None, workers: Workers, watch: Watch
) -> dict[str, Any]:
    """Returns what scan.json holds."""
    result, header = winner_in(folder), Journal(folder).header() or {}
    experiment = experiment.as_begun(header)
    keys = differing(experiment, Identity.of(experiment), header, folder)
    if keys := [key for key in keys if not key.startswith("learn_from")]:
        raise InputError(f"has changed since the search, in {listing(keys)}. Undo that.", place=str(folder))
    best, setup = result["best"], Setup.of(experiment.simulator, experiment.space, experiment.file.timeout)
    amount, resumed = _amount(loss, best["objective"]["mean"]), (folder / "scan.jsonl").exists()
    setup.code.update(header.get("code", {}).get("simulator", {}))
    own = Scan(
        experiment,
        experiment.space.encode(best["parameters"]),
        amount,
        _exact_objective(experiment.goal, best),
    )
    errors = [best["objective"]["sem"], *(rule["margin"]["sem"] for rule in best.get("constraints", []))]
    sizes = own.sizes(
        runs,
        int(result["search"].get("cost", result["search"]["runs"])),
        exact=all(error == 0 for error in errors) and not experiment.final,
    )
    with claimed(folder, RUN), workers.open(setup, folder / "simulator.log", not resumed) as pool:
        made = Runs(folder, experiment.goal, experiment.file.seed, Dispatcher(pool))
        try:
            own.make(made, sizes, watch)
        except KeyboardInterrupt:
            raise Interrupted({"status": "interrupted", "directory": str(folder), "warnings": []}) from None
        finally:
            made.journal.close()
        found = {"format": FORMAT, "status": "complete", "name": result["name"], "directory": str(folder)}
        found |= {"point": best["parameters"], "runs": made.count, "failed_runs": made.failed}
        findings = Findings(experiment, own.winner, own.sides, own.choices, amount, folder)
        write_atomically(folder / SCAN, text := to_json(found | findings.to_json(made.failed)))
        write_atomically(folder / "scan.csv", csv_table(rows_of(found := json.loads(text))))
    return found


def _exact_objective(goal: Goal, best: dict[str, Any]) -> Objective | None:
    """With higher better. None if it depends on an output."""
    bound, space = goal.bind(list(best["utilities"]), list(best["metrics"])), goal.space
    if bound.soft or bound.formulas[0].reads("output"):
        return None
    return lambda points: (
        bound.objectives(space.numbers(points), np.zeros((1, 0)))[:, 0] - space.penalty(points)
    )


def _amount(loss: str | float, objective: float) -> float:
    text = str(loss).strip()
    try:
        amount = float(text.removesuffix("%")) * (abs(objective) / 100 if text.endswith("%") else 1)
    except ValueError:
        amount = math.nan
    if not 0 < amount < math.inf:
        also = " The winner's objective is 0, so it has no share." * (objective == 0)
        raise InputError(f"The loss is {shown(loss)}.{also} Give a share such as 1%, or an amount above 0.")
    return amount


class Scan:
    def __init__(self, experiment: Experiment, winner: Array, loss: float, exact: Objective | None) -> None:
        """`exact` gives the objective, if the parameters alone do."""
        self.goal, self.loss, self.winner, space = experiment.goal, loss, Spot(winner), experiment.space
        active = space.active(winner)
        ranged = [
            j
            for j in np.flatnonzero(active & ~space.categorical).tolist()
            if not space.axis_of[j].permutation
        ]
        self.sides = {j: [Side(space, winner, j, sign) for sign in (-1, 1)] for j in ranged}
        if exact is not None:
            for side in (side for sides in self.sides.values() for side in sides):
                side.solve(lambda points: loss + exact(points) - exact(winner[None]))
        self.choices: dict[int, list[Spot]] = {}
        for j in np.flatnonzero(active & space.categorical).tolist():
            points = moved(space, winner, [j], np.arange(space.high[j] + 1)[:, None])
            self.choices[j] = [Spot(own) for own in points[keeps_rules(space, points)] if own[j] != winner[j]]
        self.width = 1 + sum(side.reach > 0 for own in self.sides.values() for side in own)
        self.width += sum(map(len, self.choices.values()))

    def sizes(self, runs: int | None, searched: int, exact: bool) -> list[int]:
        """Per round, the runs of each point."""
        weights = np.array([1] * SEEKING + [1 if exact else WEIGHT] * MEASURING)
        least = self.width * len(weights) * (1 if exact else LEAST)
        if runs is not None and not (isinstance(runs, int) and runs >= least):
            raise InputError(
                f"The scan's runs are {shown(runs)}, but it needs at least {least:,}. Give more."
            )
        each = (runs or max(searched, USUAL * self.width * int(weights.sum()))) // self.width
        if exact:
            return [1] * len(weights)
        first = max(each // int(weights.sum()), LEAST)
        return [
            min(own, MOST_EACH)
            for own in [first] * SEEKING + [(each - first * SEEKING) // MEASURING] * MEASURING
        ]

    def make(self, runs: Runs, sizes: list[int], watch: Watch) -> None:
        sides, began, shown = [side for own in self.sides.values() for side in own], time.monotonic(), 0.0

        def tick(count: int) -> None:
            nonlocal shown
            if (now := time.monotonic()) > shown + 0.1:
                shown, share = now, count / (self.width * sum(sizes))
                watch(Status("scan", share, count, runs.failed, time_left(now - began, 0, share)))

        for number, size in enumerate(sizes):
            flank = number if number >= SEEKING and size > 1 else None
            spots = [spot for side in sides if (spot := side.next_spot(flank))]
            others = [spot for own in self.choices.values() for spot in own]
            spots += [own for own in others if not own.rounds or (np.abs(own.slacks) < 3 * own.errors).any()]
            if number and not spots:
                break
            runs.make([own.point for own in (self.winner, *spots)], number, size, tick)
            for spot in (self.winner, *spots):
                spot.rounds.append(number)
                self._judge(spot, runs)
            if np.isnan(self.winner.slacks).any():
                raise WorkError(
                    "The winner now fails, or has no value. See why with qnetopt evaluate --from."
                )
            for side in sides:
                side.update(self.winner.slacks)

    def _judge(self, spot: Spot, runs: Runs) -> None:
        """A point at which most runs fail is outside every tolerance."""
        goal, (own, winners) = self.goal, runs.paired(spot.point, self.winner.point, spot.rounds)
        found, loss = (
            assess(goal, spot.point, own),
            gain(goal, (self.winner.point, winners), (spot.point, own)),
        )
        found |= {"loss": loss, "runs": len(own.failed), "failed_runs": int(own.failed.sum())}
        margins = [rule["margin"] for rule in found["constraints"] if rule["on"] == "outputs"]
        count = 1 + sum(not (rule.exact or rule.constraint.penalty) for rule in goal.rules)
        spot.figures, spot.slacks, spot.errors = found, np.full(count, np.nan), np.zeros(count)
        if own.failed.mean() <= 0.5 or (spot is self.winner and not own.failed.all()):
            spot.slacks = np.array([self.loss - loss["mean"], *(margin["mean"] for margin in margins)])
            spot.errors = np.nan_to_num([loss["sem"], *(margin["sem"] for margin in margins)])
