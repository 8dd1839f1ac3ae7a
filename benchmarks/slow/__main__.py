"""The tables of slow simulators in docs/methods/benchmarks.md."""

import json

import numpy as np

from benchmarks.kept import completed, options_for
from benchmarks.quality import table
from benchmarks.slow import searches, workers
from benchmarks.timing import ratio_with_error

FUNCTIONS, SEEDS = ["branin", "hartmann6", "levy10", "rosenbrock6"], range(101, 106)
PAIRED = {
    "eager": 3,
    "widened": 5,
    "widened_table": 5,
    "similar": 2,
    "misled": 3,
    "swept": 1,
}  # with their seeds
KILLS = 20


def measure(suite, *case):
    if suite == "busy":
        return {"found": workers.busy(*json.loads(case[0]), case[1])}
    return {"found": [*map(float, getattr(workers if suite == "kills" else searches, suite)(*case))]}


def ratio(pairs):
    return ratio_with_error(np.log([own / other for own, other in pairs]))


if __name__ == "__main__":
    options = options_for(__doc__, ["busy", *PAIRED, "swept_switch", "kills"])
    if {"busy", "eager", "kills"} & set(options.suites):
        options.jobs = 1  # sleeping workers must find a core when they wake
    cases = [(suite, name, seed) for suite, n in PAIRED.items() for name in FUNCTIONS for seed in SEEDS[:n]]
    cases += [("busy", json.dumps(own), SEEDS[0]) for own in workers.BUSY] + [("kills", KILLS, SEEDS[0])]
    cases += [("swept_switch", SEEDS[0])]
    kept = completed("slow", [case for case in cases if case[0] in options.suites], measure, options)

    def found(*start):
        return [row["found"] for case, row in kept.items() if case[: len(start)] == start]

    rows = [
        [*own, *(f"{x:.0%}" for x in shares)]
        for own in workers.BUSY
        for shares in found("busy", json.dumps(own))
    ]
    table(["workers", "median run", "budget", "schedule", "busy until the last run starts", "and ends"], rows)
    rows = [
        [
            suite,
            *(ratio(own) if (own := found(suite, name)) else "" for name in FUNCTIONS),
            ratio(found(suite)),
        ]
        for suite in PAIRED
        if found(suite)
    ]
    table(["regret with, over without", *FUNCTIONS, "all"], rows)
    table(["regret on the switch, warm", "cold"], found("swept_switch"))
    table(["runs lost", "counted twice", "failed"], found("kills"))
