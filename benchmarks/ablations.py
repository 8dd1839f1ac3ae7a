"""What each mechanism of `auto` is worth: the regret without it, over the regret with it.

Each is left out on the problems that it is meant for, among those that `auto` was tuned on.
"""

import contextlib
from unittest import mock

import numpy as np

from benchmarks import scaling, trial
from benchmarks.field.__main__ import measure as on_question
from benchmarks.field.problem import Problem, linear
from benchmarks.field.questions import PROBLEMS
from benchmarks.field.searches import searched
from benchmarks.functions.__main__ import EQUAL
from benchmarks.functions.__main__ import measure as on_function
from benchmarks.kept import completed, options_for
from benchmarks.problems import BEST_KNOWN
from benchmarks.quality import table
from benchmarks.timing import ratio_with_error

SEEDS, WHOLE = range(1, 5), "nothing"


def questions(*names):
    return [("field", name, PROBLEMS[name].runs) for name in names]


WILD = [("coco", number, 200) for number in (3, 6, 9, 15)]  # with Cauchy noise
VALLEYS = [("coco", number, 2000) for number in (4, 5, 16)]
WIDE_RANGES = questions("single_click", "one_delivery", "distillation", "hardware")
TRADE_OFFS = questions(
    "single_click",
    "one_delivery",
    "fading",
    "fair_hub",
    "large_hub",
    "platform",
    "long_tail",
    "channels",
    "distillation",
)
LONG_TAILS = [("tail", sigma, runs) for sigma in (1.5, 2, 2.5) for runs in (150, 300, 1000)]
UNEVEN_TAILS = [("uneven tail", sigma, runs) for sigma in (2, 2.5) for runs in (300, 600, 1000)]
AUTO = "qnetopt.optimizers.auto"
# Per mechanism: the name and the value that turn it off, and its problems.
MECHANISMS = {
    "the links": ("qnetopt.models.fitting._possible_rungs", lambda data: [0], WIDE_RANGES),
    "warped inputs": ("qnetopt.models.kernel._nonzero", lambda warps: 0 * warps + 1e-4, WIDE_RANGES),
    "setting outliers aside": ("qnetopt.models.outliers.WILD", np.inf, WILD),
    "expecting power laws": (
        "qnetopt.models.term_data.TermData.expects_power_law",
        False,
        TRADE_OFFS,
    ),
    "cube roots of skewed runs": ("qnetopt.models.term_data.TermData.may_be_skewed", False, UNEVEN_TAILS),
    "powers of the runs": ("qnetopt.models.tails.LEAST_EXCESS", np.inf, LONG_TAILS),
    "the middle of a flat top": (f"{AUTO}.recommend.PATH_SHARES", [0], LONG_TAILS),
    "the region's models": (f"{AUTO}.region.CLEAR_SIGNAL", np.inf, VALLEYS),
    "random draws": (f"{AUTO}.proposing.DRAWN", 0, VALLEYS),
    "runs from afar": (
        f"{AUTO}.sites.RELOCATED",
        0,
        [("function", name, 150) for name in ("sphere24", "trid8")],
    ),
    "the local finish": (
        f"{AUTO}.finishing.EARLIEST",
        2,
        [*questions("finite_decoy"), ("exact valley", 6, 300)],
    ),
    "gradients": (
        f"{AUTO}.schedule.Schedule.handover",
        lambda *_: 1,
        [("network", "tree100", 300), ("noisy bowl", 100, 400)],
    ),
}


def on_long_tail(sigma, runs, seed, uneven=False):
    """Return the regret on a bowl of waits with log-normal noise. The seed moves its optimum.

    An `uneven` tail has the width `sigma` only away from the optimum, and narrows towards it.
    """
    best = np.random.default_rng(seed).uniform(0.2, 0.8, 3)

    def means(x):
        width = sigma * min(0.2 + 2 * abs(x[0] - best[0]), 1) if uneven else sigma
        return {"wait": 0.1 + np.sum((x - best) ** 2), "width": width}

    def draw(means, rng):
        return {"wait": means["wait"] * rng.lognormal(-(means["width"] ** 2) / 2, means["width"])}

    problem = Problem(
        "a bowl of waits",
        runs,
        {"x": linear(0, 1, size=3)},
        {"objective": "wait", "direction": "minimize"},
        means,
        draw,
    )
    result, _ = searched(problem, seed)
    return float(np.sum((result["best"]["parameters"]["x"] - best) ** 2))


def regret(kind, name, runs, seed):
    searches = {
        "function": lambda: on_function(name, runs, "auto", seed)["regret"],
        "coco": lambda: trial.on_coco(name, 5, runs, "auto", seed)["value"],
        "network": lambda: max(BEST_KNOWN[name] - trial.on_network(name, runs, "auto", seed)["value"], EQUAL),
        "field": lambda: on_question(name, "auto", seed)["regret"],
        "tail": lambda: on_long_tail(name, runs, seed),
        "uneven tail": lambda: on_long_tail(name, runs, seed, uneven=True),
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
            stack.enter_context(mock.patch(target, value))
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
