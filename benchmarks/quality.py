"""Search quality: `auto` beside its peers, at equal numbers of runs.

Each search is kept in results/benchmarks/quality.jsonl, so the benchmark can be stopped and continued.
After changing an optimizer, measure it afresh with --again NAME.
"""

import argparse
import importlib.util
import itertools
import json
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import rankdata

from benchmarks import trial
from benchmarks.peers import PEERS
from benchmarks.problems import NETWORKS
from benchmarks.timing import with_error

KEPT = Path("results/benchmarks/quality.jsonl")
SEEDS = range(101, 111)  # `auto` was tuned on seeds below 100, and on COCO's instances 1 and 2
INSTANCES = [11]
AX_REPEATS = {("switch5", 60): 3, ("switch5", 300): 3, ("metro_hard", 60): 3}
COCO_CASES = list(itertools.product([5, 20], [200, 2000]))


def repeats(problem, runs, optimizer):
    """Fewer for the peers whose own computation takes minutes."""
    if optimizer == "ax":
        return AX_REPEATS.get((problem, runs), 0) if importlib.util.find_spec("ax") else 0
    if optimizer in ("tpe", "surrogate") and problem in ("tree100", "switch50"):
        return 2 if runs > 10_000 else 5
    return 10


def cases(optimizers, suites):
    for optimizer in optimizers:
        for problem in set(NETWORKS) & set(suites):
            for runs in NETWORKS[problem][-1]:
                for seed in SEEDS[: repeats(problem, runs, optimizer)]:
                    yield ("on_network", problem, runs, optimizer, seed)
        if "coco" in suites and optimizer != "ax":
            for (dimensions, runs), function, instance in itertools.product(
                COCO_CASES, range(1, 31), INSTANCES
            ):
                yield ("on_coco", function, dimensions, runs, optimizer, instance)


def measure(case):
    return {"case": case} | getattr(trial, case[0])(*case[1:])


def load():
    lines = KEPT.read_text().splitlines() if KEPT.exists() else []
    return {tuple(row["case"]): row for row in map(json.loads, lines)}


def table(header, rows):
    print(
        "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows]),
        end="\n\n",
    )


def show_networks(kept):
    rows, optimizers = [], ["auto", *PEERS]
    for problem, (*_, budgets) in NETWORKS.items():
        for runs in budgets:
            found = [
                [r for case, r in kept.items() if case[1:4] == (problem, runs, name)] for name in optimizers
            ]
            cells = [with_error([r["value"] for r in own]) if own else "" for own in found]
            cells = [
                f"{text} ({len(own)})" if 0 < len(own) < 10 else text
                for text, own in zip(cells, found, strict=True)
            ]
            rows.append([problem, f"{runs:,}", *cells])
    table(["problem", "runs", *optimizers], rows)


def show_coco(kept):
    """A row ranks those that have all its functions, and `all` joins the rows that have everyone."""
    optimizers = ["auto", *(name for name in PEERS if name != "ax")]
    functions, rows, full, losses = list(itertools.product(range(1, 31), INSTANCES)), [], [], []
    for dimensions, runs in COCO_CASES:
        found = {
            name: [kept.get(("on_coco", f, dimensions, runs, name, i)) for f, i in functions]
            for name in optimizers
        }
        values = {name: [row["value"] for row in own] for name, own in found.items() if all(own)}
        if "auto" in values:
            ranks = dict(zip(values, rankdata(list(values.values()), axis=0), strict=True))
            full += [list(ranks.values())] * (len(ranks) == len(optimizers))
            rows.append(
                [
                    dimensions,
                    f"{runs:,}",
                    *(f"{ranks[n].mean():.2f}" if n in ranks else "" for n in optimizers),
                ]
            )
            beaten = [
                f"f{100 + f}" for (f, _), rank in zip(functions, ranks["auto"], strict=True) if rank >= 2
            ]
            losses.append([dimensions, f"{runs:,}", ", ".join(beaten)])
    if full:
        rows.append(["all", "all", *map(with_error, np.hstack(full))])
    table(["dimensions", "runs", *optimizers], rows)
    table(["dimensions", "runs", "functions on which some peer beat auto"], losses)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--optimizers", nargs="*", default=["auto", *PEERS])
    parser.add_argument("--suites", nargs="*", default=[*NETWORKS, "coco"])
    parser.add_argument("--again", nargs="*", default=[], metavar="NAME")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    kept = load()
    waiting = [
        case
        for case in cases(options.optimizers, options.suites)
        if case not in kept or case[-2] in options.again
    ]
    KEPT.parent.mkdir(parents=True, exist_ok=True)
    for row in Parallel(options.jobs, return_as="generator_unordered")(map(delayed(measure), waiting)):
        with KEPT.open("a") as file:
            print(json.dumps(row), file=file)
    show_networks(load())
    show_coco(load())


if __name__ == "__main__":
    main()
