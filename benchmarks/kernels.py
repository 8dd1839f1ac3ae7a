"""The kernels alone, and beside the programs that they replace."""

import sys
import tempfile

import numpy as np

import qnetopt
from benchmarks.problems import CONFIGS
from benchmarks.timing import POINTS, command, kernel_s, load, repeated, seconds_of, with_error

RUNS = {"switch5": 5000, "metro": 10000, "tree100": 100}


def run_s(name):
    return kernel_s(load(name), repeated(load(name), POINTS[name], RUNS[name]))


def kernels(options):
    for name in RUNS:
        yield f"{name}, one run", f"{1e6 * run_s(name):,.1f} µs"
    large = load("tree100", **{"simulator.topology": {"random_tree": {"nodes": 1000}}})
    ratios = [kernel_s(large, repeated(large, POINTS["tree100"], 10)) / run_s("tree100") for _ in range(10)]
    yield "a random tree of 1,000 nodes, one run", f"{with_error(ratios)} times tree100"


def compiling(options):
    for name, point in POINTS.items():
        [(parameter, value)] = point.items()
        with tempfile.TemporaryDirectory() as cache:
            arguments = ["evaluate", CONFIGS / f"{name}.yaml", "--at", f"{parameter}={value}", "--runs", 2]
            first, second = (command(*arguments, NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
        yield f"{name}, compiling", f"{first - second:.1f} s"


def cd_protocols(options):
    if not options.cd_protocols:
        yield "tree100 on optimizing-cd-protocols", "skipped: needs --cd-protocols PATH"
        return
    sys.path.insert(0, options.cd_protocols)
    from main_cd import simulation_cd

    ours, adjacent = load("tree100").simulator, np.zeros((100, 100))
    for a, b in ours.graph.edges:
        adjacent[a, b] = adjacent[b, a] = 1
    settings = [
        ours.p_gen,
        [0.5] * 100,
        ours.p_swap,
        ours.p_cons,
        ours.cutoff,
        ours.max_hops,
        ours.qubits_per_channel,
    ]
    theirs, kernel = np.transpose(
        [
            [seconds_of(lambda: simulation_cd("ndsrs", adjacent, *settings, 1, ours.slots)), run_s("tree100")]
            for _ in range(8)
        ]
    )
    yield (
        "tree100 on optimizing-cd-protocols",
        f"{theirs.mean():.1f} s, {with_error(theirs / kernel)} times ours",
    )


def sequence(options):
    if not options.sequence:
        yield "metro on SeQUeNCe", "skipped: needs --sequence, and takes minutes"
        return
    engine = {"simulator.engine": "sequence", "simulator.interpreter": options.sequence}
    theirs, ours = (
        qnetopt.evaluate(load("metro", **keys), POINTS["metro"], run_seed=1, jobs=1) for keys in (engine, {})
    )
    counts = {
        kind: sum(own["mean"] for name, own in theirs["metrics"].items() if name.startswith(f"{kind}."))
        for kind in ("completed", "served", "pairs")
    }
    yield (
        "metro on SeQUeNCe",
        f"{theirs['seconds']:.0f} s, {theirs['seconds'] / run_s('metro'):.1e} times ours",
    )
    same = theirs["utilities"] == ours["utilities"]
    yield (
        "that run",
        f"{counts}; the kernel's completed requests are {'the same' if same else 'OTHER'} at every node",
    )


BENCHMARKS = [kernels, compiling, cd_protocols, sequence]
