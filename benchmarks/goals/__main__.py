"""The tables of docs/methods/benchmarks.md."""

import importlib.util
from collections import defaultdict

import numpy as np

from benchmarks.goals import searches
from benchmarks.goals.problems import CONSTRAINED, FRONTS, PROBLEMS
from benchmarks.kept import completed, fingerprint, options_for
from benchmarks.quality import table
from benchmarks.timing import with_error

SEEDS = range(101, 121)  # `auto` was tuned on seeds below 100
FEWER_SEEDS = {("zdt1", "tpe"): 8, ("dtlz2", "tpe"): 8}  # each takes half a minute
SIZES = [2, 5, 10]
# Per suite: its problems, and per budget each optimizer with its runs per point and its number of seeds.
# Where a peer has two entries, the better one counts.
SUITES = {
    "least_cost": (SIZES, {300: [], 2000: []}),
    "constrained": (
        CONSTRAINED,
        {
            60: [("tpe", 1, 20), ("gp", 1, 20), ("ax", 1, 2)],
            300: [("tpe", 1, 20), ("tpe", 5, 20), ("gp", 4, 20), ("ax", 5, 2)],
        },
    ),
    "few_runs": (list(FRONTS)[:2], {86: [("ax", 1, 2)]}),
    "fronts": (
        FRONTS,
        {600: [("nsga2", 1, 20), ("tpe", 1, 20)], 5000: [("nsga2", 1, 20), ("nsga2", 5, 20), ("tpe", 8, 20)]},
    ),
    "switch5": (
        ["switch5"],
        {
            2000: [
                ("tpe", 20, 20),
                ("cma", 20, 20),
                ("cma", 5, 20),
                ("cma_large", 1, 20),
                ("surrogate", 20, 20),
                ("random", 20, 20),
            ]
        },
    ),
    "tree100": (
        ["tree100"],
        {
            22_600: [
                ("cma", 20, 5),
                ("cma_large", 1, 5),
                ("random", 20, 5),
                ("tpe", 50, 2),
                ("surrogate", 50, 2),
            ]
        },
    ),
}


def cases(suite):
    problems, budgets = SUITES[suite]
    for problem in problems:
        for runs, peers in budgets.items():
            for optimizer, runs_per_point, count in [("auto", 20, len(SEEDS)), *peers]:
                count = min(count, FEWER_SEEDS.get((problem, optimizer), count))
                if optimizer != "ax" or importlib.util.find_spec("ax"):
                    yield from ((problem, runs, optimizer, runs_per_point, seed) for seed in SEEDS[:count])


def measure(problem, *case):
    own = (
        searches.on_least_cost
        if problem in SIZES
        else searches.on_network
        if problem in SUITES
        else searches.on_public
    )
    return own(problem, *case)


def problem_of(name, *rest):
    if problem := PROBLEMS.get(name):
        return fingerprint(problem.truth(np.random.default_rng(0).random((9, problem.size))), problem.noise)
    return None


def cell(rows):
    key = next(key for key in ("cost", "regret", "value") if key in rows[0])
    text = with_error([row[key] for row in rows]) if len(rows) > 1 else f"{rows[0][key]:.3g}"
    if "feasible" in rows[0]:
        text += f", {sum(row['feasible'] for row in rows)}/{len(rows)}"
        return text + (
            f", {sum(row['feasible'] and row['cost'] <= 1.05 for row in rows)}" if key == "cost" else ""
        )
    return text + f" ({len(rows)})" * (len(rows) < len(SEEDS))


def merit(rows):
    return (
        -np.mean([row["regret"] for row in rows])
        if "regret" in rows[0]
        else np.mean([row.get("value", 0) * row["feasible"] for row in rows])
    )


def show(suite, kept):
    found = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for case in filter(kept.__contains__, cases(suite)):
        found[case[:2]][case[2]][case[3]].append(kept[case])
    names = list(dict.fromkeys(name for own in found.values() for name in own))
    rows = [
        [
            problem,
            f"{runs:,}",
            *(cell(max(own[name].values(), key=merit)) if name in own else "" for name in names),
        ]
        for (problem, runs), own in found.items()
    ]
    table([suite, "runs", *names], rows)


if __name__ == "__main__":
    options = options_for(__doc__, SUITES)
    wanted = [case for suite in options.suites for case in cases(suite)]
    kept = completed("goals", wanted, measure, options, problem_of)
    for suite in options.suites:
        show(suite, kept)
