"""Whether the way in which a goal is written changes what `auto` reaches, on the public functions."""

import numpy as np

from benchmarks.functions.__main__ import EQUAL, SEEDS
from benchmarks.functions.problems import REPORTED, Problem
from benchmarks.functions.searches import with_auto
from benchmarks.kept import completed, load, options_for
from benchmarks.quality import table
from benchmarks.timing import ratio_with_error

BUDGETS = [40, 150]
SPELLINGS = {
    "3 * f + 5": {"objective": "3 * f + 5"},
    "the other direction": {"objective": "-f", "direction": "maximize"},
    "a constraint that never binds": {"constraints": ["f <= 1e9"]},
}


def measure(spelling, name, runs, optimizer, seed):
    problem = Problem(name, seed)
    return {"regret": problem.regret(with_auto(problem, runs, seed, **SPELLINGS[spelling])) / problem.spread}


if __name__ == "__main__":
    options = options_for(__doc__, SPELLINGS)
    searches = [(name, runs, "auto", seed) for name in REPORTED for runs in BUDGETS for seed in SEEDS]
    cases = [(spelling, *search) for spelling in options.suites for search in searches]
    kept, default, rows = completed("spelling", cases, measure, options), load("functions"), []
    for spelling in options.suites:
        pairs = [(kept.get((spelling, *search)), default.get(search)) for search in searches]
        logs = [np.log(max(a["regret"], EQUAL) / max(b["regret"], EQUAL)) for a, b in pairs if a and b]
        rows.append([spelling, len(logs), ratio_with_error(logs)])
    table(["spelling", "searches", "regret over the default's"], rows)
