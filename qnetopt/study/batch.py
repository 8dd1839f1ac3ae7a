"""A set of runs on their way: a cycle's, or one point's final runs."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from qnetopt.common.arrays import Array
from qnetopt.common.errors import shown


@dataclass(frozen=True)
class Outcome:
    """The runs that were made, in order."""

    point_of: Array
    seeds: Array
    users: list[str]  # empty while no run has succeeded
    utilities: Array  # runs × users; NaN where a run failed
    metric_names: list[str]
    metrics: Array
    failures: list[dict[str, Any]]  # `row`, `reason` and `traceback`


class Batch:
    def __init__(self, points: Array, runs_per_point: int, seeds: Array) -> None:
        self.points, self.runs_per_point, self.seeds = points, runs_per_point, seeds
        self.made = np.zeros(len(seeds), bool)
        self.blocks: list[dict[str, Any]] = []  # `runs`, `users`, `metrics`, and `values` of those
        self.failures: list[dict[str, Any]] = []

    def add(self, blocks: list[dict[str, Any]], failures: list[dict[str, Any]]) -> None:
        self.blocks += blocks
        self.failures += failures
        for runs in [block["runs"] for block in blocks] + [[failure["run"] for failure in failures]]:
            self.made[runs] = True

    def outcome(self, users: list[str], metric_names: list[str], limit: int | None = None) -> Outcome:
        """It depends on the results alone, not on the order in which they arrived or how they were split."""
        blocks = sorted(self.blocks, key=lambda block: block["runs"][0])
        users = users or _usual_users(blocks)
        failures, fitting, expected = list(self.failures), [], set(users)
        for block in blocks:
            if block["users"] == users or set(block["users"]) == expected:
                fitting.append(block)
            else:
                reason = f"wrong shape: utilities for {shown(block['users'])}, others for {shown(users)}"
                failures += [
                    {"run": run, "reason": reason, "traceback": ""} for run in block["runs"].tolist()
                ]
        metric_names = list(
            dict.fromkeys(metric_names + [name for block in fitting for name in block["metrics"]])
        )
        width = max(len(users), 1)
        table = np.full((len(self.seeds), width + len(metric_names)), np.nan)
        for block in fitting:
            if block["users"] == users and block["metrics"] == metric_names:
                table[block["runs"]] = block["values"]
            else:
                columns = [users.index(user) for user in block["users"]]
                columns += [width + metric_names.index(name) for name in block["metrics"]]
                table[np.ix_(block["runs"], columns)] = block["values"]
        made = np.flatnonzero(self.made[:limit])
        table = table if len(made) == len(table) else table[made]
        failures = sorted((f for f in failures if limit is None or f["run"] < limit), key=lambda f: f["run"])
        rows = [failure | {"row": int(np.searchsorted(made, failure["run"]))} for failure in failures]
        point_of = made // self.runs_per_point
        return Outcome(
            point_of, self.seeds[made], users, table[:, :width], metric_names, table[:, width:], rows
        )


def _usual_users(blocks: list[dict[str, Any]]) -> list[str]:
    votes: Counter[frozenset[str]] = Counter()
    for block in blocks:
        votes[frozenset(block["users"])] += len(block["runs"])
    usual = max(votes, key=votes.__getitem__, default=None)
    return next((list(block["users"]) for block in blocks if frozenset(block["users"]) == usual), [])
