"""Search quality on the networks and on COCO: `auto` beside its peers, at equal numbers of runs."""

import importlib.util
import itertools
from collections import defaultdict

import numpy as np
from scipy.stats import rankdata

from benchmarks import trial
from benchmarks.kept import completed, options_for
from benchmarks.peers import PEERS
from benchmarks.problems import NETWORKS
from benchmarks.timing import with_error

SEEDS = range(101, 111)  # `auto` was tuned on seeds below 100, and on COCO's instances 1 and 2
INSTANCES = [11, 12, 13]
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


def measure(search, *case):
    return getattr(trial, search)(*case)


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
    """A row ranks the instances that the same optimizers have ended. `all` joins the rows with everyone."""
    optimizers = ["auto", *(name for name in PEERS if name != "ax")]
    rows, full, losses = [], [], []
    for dimensions, runs in COCO_CASES:
        groups = defaultdict(list)
        for instance in INSTANCES:
            found = {
                name: [kept.get(("on_coco", f, dimensions, runs, name, instance)) for f in range(1, 31)]
                for name in optimizers
            }
            values = {name: [row["value"] for row in own] for name, own in found.items() if all(own)}
            if "auto" in values:
                groups[tuple(values)].append(rankdata(list(values.values()), axis=0))
        for names, own in groups.items():
            head, ranks = [dimensions, f"{runs:,}", len(own)], np.array(own)
            means = dict(zip(names, ranks.mean(axis=(0, 2)), strict=True))
            rows.append([*head, *(f"{means[name]:.2f}" if name in means else "" for name in optimizers)])
            full += [ranks.mean(axis=0)] * (len(names) == len(optimizers))
            beaten = np.flatnonzero(np.median(ranks[:, 0], axis=0) >= 2)
            losses.append([*head, ", ".join(f"f{101 + f}" for f in beaten)])
    if full:
        rows.append(["all", "all", "", *map(with_error, np.hstack(full))])
    header = ["dimensions", "runs", "instances"]
    table([*header, *optimizers], rows)
    table([*header, "functions on which some peer beat auto in most instances"], losses)


if __name__ == "__main__":
    options = options_for(__doc__, [*NETWORKS, "coco"])
    kept = completed("quality", cases(["auto", *PEERS], options.suites), measure, options)
    show_networks(kept)
    show_coco(kept)
