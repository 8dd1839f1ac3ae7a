"""A sweep's time, and each of its points against a search with 25 times the runs."""

import tempfile

import numpy as np

import qnetopt
from benchmarks.kept import completed, options_for
from benchmarks.quality import table
from benchmarks.timing import seconds_of

VARIED = {"coherence_s": [0.5, 1, 2], "distance_km": [*range(25, 301, 25)]}
RUNS, LONGER, JUDGING, SEED = 2500, 25, 4000, 201
CHAIN = {
    "simulator": {"kind": "chain", "links": 4, "efficiency": 0.8, "p_swap": 0.9, "most_draws": 1000},
    "parameters": {
        "alpha": {"low": 0.002, "high": 0.1, "log": True, "size": 1},
        "cutoff_s": {"low": 0.002, "high": 1, "log": True, "groups": [[1, 3], [2]]},
    },
    "optimizer": {"kind": "auto", "cycle_runs": 250},
    "budget": {"runs": RUNS},
    "seed": SEED,
}


def at(values, **keys):
    return qnetopt.load(
        CHAIN, **{f"simulator.{key}": value for key, value in zip(VARIED, values, strict=True)}, **keys
    )


def long_search(*case):
    experiment = at(case[1:3], budget={"runs": LONGER * RUNS}, optimizer="auto", seed=case[-1])
    with tempfile.TemporaryDirectory() as folder:
        return {"point": qnetopt.run(experiment, out=folder, jobs=1, progress=False)["best"]["parameters"]}


def key_at(values, point):
    """On seeds that no search had, and that all points share."""
    return qnetopt.evaluate(at(values, seed=SEED + 2), point, runs=JUDGING, progress=False)["objective"][
        "mean"
    ]


if __name__ == "__main__":
    cases = [
        ("auto", coherence, km, SEED + 1)
        for coherence in VARIED["coherence_s"]
        for km in VARIED["distance_km"]
    ]
    kept, rows = completed("curves", cases, long_search, options_for(__doc__, [])), []
    for neighbours in (True, False):
        with tempfile.TemporaryDirectory() as folder:
            found = {}
            keys = {"neighbours": neighbours, "out": folder, "jobs": 2, "progress": False}
            seconds = seconds_of(lambda: found.update(qnetopt.sweep(CHAIN, VARIED, **keys)))  # noqa: B023
        short = np.array(
            [
                1 - key_at(case[1:3], search["best"]["parameters"]) / key_at(case[1:3], kept[case]["point"])
                for case, search in zip(cases, found["searches"], strict=True)
            ]
        )
        rows.append(
            [
                neighbours,
                f"{seconds:.0f} s",
                f"{short.mean():.2%}",
                f"{short.max():.2%}",
                f"{sum(short < 0.01)} of {len(short)}",
            ]
        )
    table(["neighbours tried", "time", "mean shortfall", "worst", "within 1%"], rows)
