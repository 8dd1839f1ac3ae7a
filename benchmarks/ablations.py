"""What each mechanism of `auto` is worth: the regret without it, over the regret with it.

Each is left out on the problems that it is meant for, among those that `auto` was tuned on.
"""

import contextlib
import itertools
from unittest import mock

import numpy as np

from benchmarks import limits, scaling, trial
from benchmarks.functions.__main__ import EQUAL
from benchmarks.functions.__main__ import measure as on_function
from benchmarks.functions.problems import TUNING
from benchmarks.goals import searches as goals
from benchmarks.kept import completed, options_for
from benchmarks.problems import BEST_KNOWN
from benchmarks.quality import table
from benchmarks.timing import ratio_with_error
from qnetopt.optimizers.auto.models.basis import Basis

SEEDS, WHOLE = range(1, 5), "nothing"


def functions(kinds, budgets):
    names = [name for name, own in TUNING.items() if own.kind in kinds]
    return [("function", *case) for case in itertools.product(names, budgets)]


def zero_functions(self, features, whole=Basis.__call__):
    return 0 * whole(self, features)


WILD = [("coco", number, 200) for number in (3, 6, 9, 15)]  # with Cauchy noise
RELATIVE = [("coco", number, 2000) for number in (4, 7)]  # with noise in proportion to the value
SEVERE = [("coco", number, 200) for number in (8, 11, 14, 20, 23, 26)]  # with noise that spans decades
KEY = [("key", 5, 300)]
# Per mechanism: the name in `qnetopt.optimizers.auto` and the value that turn it off, and its problems.
MECHANISMS = {
    "quadratic and curves": (
        "models.basis.Basis.__call__",
        zero_functions,
        [("noisy bowl", 20, 150), ("exact valley", 6, 60)],
    ),
    "sparse prior": (
        "models.evidence.RATIO_FREEDOM",
        1e6,
        [("two that matter", size, runs) for size, runs in [(40, 100), (100, 200)]],
    ),
    "warp": ("models.term_model.Sample.diverse", False, functions(["valley", "plateau"], [40])),
    "model of events": (
        "models.events.Events.of",
        lambda *_: None,
        [("rare", size, 2000) for size in (1, 3)],
    ),
    "outliers count less": ("models.term_model.ROBUST_ROUNDS", 0, WILD),
    "censoring": (
        "models.term_model._censored",
        lambda table, *_: table,
        KEY + functions(["plateau"], [40, 150]),
    ),
    "model of losses": ("surrogate.AVERAGED", 0, [("losses", name, 400) for name in limits.LOSSES]),
    "trust region": ("surrogate.LOCAL_LEAD", np.inf, functions(["valley"], [150])),
    "measuring slopes": ("acquisition.SLOPE_TRUST", 0, functions(["smooth"], [150])),
    "doubting the models": (
        "proposers.bayesian.EXPLORERS",
        0,
        [("front", "branin_currin", 86), *functions(["several optima"], [150])],
    ),
    "polling": ("proposers.bayesian.POLLED", 0, KEY),
    "drawing in": ("proposers.bayesian.DRAWN_IN", 0, [("function", "ackley6", 1000)]),
    "shared seeds": ("engine.SEED_GROUP", 1, [("network", "switch5", runs) for runs in (60, 300)]),
    "search distribution": ("schedule.DISTRIBUTION_SHARE", 0, RELATIVE),
    "cross-entropy method": ("proposers.cross_entropy.SKEWED", (np.inf, np.inf), SEVERE),
    "gradients": ("schedule.Schedule.handover", lambda *_: 1, [("network", "tree100", 500)]),
}


def clipped_key(size, runs, seed):
    """The longest distance with a key is 0.8, and over 97% of the box there is none."""

    def key(x, rng):
        return [max(0, np.exp(-30 * np.sum((np.array(x[1:]) - 0.25) ** 2)) * 10 ** (-5 * x[0]) - 1e-4)]

    keys = {"parameters": {"x": {"low": 0, "high": 1, "size": size}}, "budget": {"runs": runs}, "seed": seed}
    result = goals.on_outputs(["key"], key, objective="x[0]", constraints="key > 0", final_runs=2, **keys)
    return abs(0.8 - result["best"]["parameters"]["x"][0])


def rare_loss(size, runs, seed):
    """Losses rise over decades. The rule holds up to a rate of 0.5, and a breach gains nothing."""

    def link(x, rng):
        return [np.mean(x), rng.random() < 0.01 * np.exp(8 * np.mean(x) - 4)]

    keys = {"parameters": {"x": {"low": 0, "high": 1, "size": size}}, "budget": {"runs": runs}, "seed": seed}
    result = goals.on_outputs(["rate", "loss"], link, objective="rate", constraints="loss <= 0.01", **keys)
    rate = np.mean(result["best"]["parameters"]["x"])
    return float(0.5 - rate * (rate <= 0.5))


def regret(kind, name, runs, seed):
    searches = {
        "function": lambda: on_function(name, runs, "auto", seed)["regret"],
        "coco": lambda: trial.on_coco(name, 5, runs, "auto", seed)["value"],
        "network": lambda: max(BEST_KNOWN[name] - trial.on_network(name, runs, "auto", seed)["value"], EQUAL),
        "front": lambda: goals.on_public(name, runs, "auto", 1, seed)["regret"],
        "losses": lambda: max(limits.with_losses(name, 2, runs, "auto", seed)["regret"], EQUAL),
        "rare": lambda: rare_loss(name, runs, seed),
        "key": lambda: clipped_key(name, runs, seed),
    }
    found = (
        searches[kind]()
        if kind in searches
        else scaling.measure(kind, False, name, runs, "auto", seed)["regret"]
    )
    return max(found, EQUAL**2)


def measure(kind, name, runs, without, seed):
    with contextlib.ExitStack() as stack:
        if without != WHOLE:
            target, value, _ = MECHANISMS[without]
            stack.enter_context(mock.patch(f"qnetopt.optimizers.auto.{target}", value))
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
        logs = [
            np.log(kept[without]["regret"] / kept[whole]["regret"])
            for without, whole in own
            if without in kept and whole in kept
        ]
        rows.append([name, len(logs), ratio_with_error(logs)])
    table(["left out", "searches", "regret, by one standard error"], rows)
