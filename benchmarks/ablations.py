"""What each mechanism of `auto` is worth: the regret without it, over the regret with it.

Each is left out on the problems that it is meant for, among those that `auto` was tuned on. Those that
show no clear gain there are left out on the reported functions too.
"""

import contextlib
import itertools
from unittest import mock

import numpy as np
from qnetopt.optimizers.models.basis import Basis

from benchmarks import limits, trial
from benchmarks.functions.__main__ import EQUAL
from benchmarks.functions.__main__ import measure as on_function
from benchmarks.functions.problems import REPORTED, TUNING
from benchmarks.kept import completed, options_for
from benchmarks.quality import table
from benchmarks.timing import ratio_with_error

SEEDS, WHOLE = range(1, 5), "nothing"
BEST_KNOWN = {"switch5": 11.435, "metro": 40.2}


def functions(kinds, budgets, among=TUNING):
    names = [name for name, own in among.items() if own.kind in kinds]
    return [("function", *case) for case in itertools.product(names, budgets)]


def risky(search):
    return [(search, name, 1000) for name in limits.LOSSES]


def zero_functions(self, features, whole=Basis.__call__):
    return 0 * whole(self, features)


WILD = [("coco", number, 200) for number in (3, 6, 9, 15)]  # with Cauchy noise
RELATIVE = [("coco", number, 2000) for number in (4, 7, 13, 19)]  # with noise in proportion to the value
# With noise that spans decades.
SEVERE = [("coco", number, runs) for number in (8, 11, 14, 20, 23, 26) for runs in (200, 2000)]
# Per mechanism: the name in `qnetopt.optimizers` and the value that turn it off, and its problems.
MECHANISMS = {
    "quadratic and curves": (
        "models.basis.Basis.__call__",
        zero_functions,
        functions(["smooth", "valley"], [40, 150]),
    ),
    "sparse prior": ("models.evidence.RATIO_FREEDOM", 1e6, functions(["sparse"], [40, 150, 1000])),
    "warp": ("auto.bayesian.view.WARP_COST", 1e9, functions(["valley", "plateau"], [40])),
    "wild runs count less": ("auto.bayesian.view.ROBUST_ROUNDS", 0, WILD),
    "close model": ("auto.bayesian.atlas.CLOSE_LEAD", np.inf, functions(["valley"], [150])),
    "its tilt": ("auto.bayesian.box.TILT", 0, functions(["valley"], [150])),
    "measuring slopes": ("auto.bayesian.acquisition.SLOPE_TRUST", 0, functions(["smooth"], [150])),
    "other basins": ("auto.bayesian.search.SETTLED", -np.inf, functions(["several optima"], [150, 1000])),
    "other basins, reported": (
        "auto.bayesian.search.SETTLED",
        -np.inf,
        functions(["several optima"], [150, 1000], REPORTED),
    ),
    "sparse prior, reported": (
        "models.evidence.RATIO_FREEDOM",
        1e6,
        functions(["sparse"], [40, 150], REPORTED),
    ),
    "model of losses": ("auto.bayesian.search.MOST_RUNS", 0, risky("losses")),
    "shared seeds": ("auto.bayesian.search.SEED_GROUP", 1, [("network", "switch5", n) for n in (60, 300)]),
    "foothills": ("auto.bayesian.atlas.FOOTHILLS", 0, functions(["plateau"], [40, 150], REPORTED)),
    "handover": ("auto.optimizer.HANDOVER", (2, 2), RELATIVE),
    "its test for uneven noise": ("auto.bayesian.atlas.unevenness", lambda *_: 0, RELATIVE),
    "its narrow start": ("auto.posterior_search.NARROW_START", 1, RELATIVE),
    "elite": ("auto.bayesian.elite.SKEWED", (np.inf, np.inf), SEVERE),
    "drawing in": ("auto.climbing.DRAWN_IN", 0, functions(["smooth", "several optima", "mixed"], [1000])),
    "drawing in, sharp tops": (
        "auto.climbing.DRAWN_IN",
        0,
        [("function", name, 1000) for name in ("ackley6", "mixed_ackley7")],
    ),
    "rule for terraces": ("auto.optimizer.TERRACED", 100, [("network", "metro", n) for n in (300, 1750)]),
    "losses under the distribution": (
        "auto.posterior_search.underrated",
        lambda *_, **__: None,
        risky("losses, distribution"),
    ),
}


def regret(kind, name, runs, seed):
    if kind == "function":
        return max(on_function(name, runs, "auto", seed)["regret"], EQUAL**2)
    if kind == "coco":
        return max(trial.on_coco(name, 5, runs, "auto", seed)["value"], 1e-8)
    if kind == "network":
        return max(BEST_KNOWN[name] - trial.on_network(name, runs, "auto", seed)["value"], EQUAL)
    with mock.patch("qnetopt.optimizers.auto.optimizer.MANY", 0 if "distribution" in kind else 64):
        return max(limits.with_losses(name, 2, runs, "auto", seed)["regret"], EQUAL)


def measure(kind, name, runs, without, seed):
    with contextlib.ExitStack() as stack:
        if without != WHOLE:
            target, value, _ = MECHANISMS[without]
            stack.enter_context(mock.patch(f"qnetopt.optimizers.{target}", value))
        return {"regret": regret(kind, name, runs, seed)}


if __name__ == "__main__":
    options = options_for(__doc__, MECHANISMS)
    pairs = {
        name: [
            [(*case, own, seed) for own in (name, WHOLE)] for case in MECHANISMS[name][2] for seed in SEEDS
        ]
        for name in options.suites
    }
    cases = dict.fromkeys(case for own in pairs.values() for pair in own for case in pair)
    kept, rows = completed("ablations", cases, measure, options), []
    for name, own in pairs.items():
        logs = [np.log(kept[without]["regret"] / kept[whole]["regret"]) for without, whole in own]
        rows.append([name, len(logs), ratio_with_error(logs)])
    table(["left out", "searches", "regret, by one standard error"], rows)
