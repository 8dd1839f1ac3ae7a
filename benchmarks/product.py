"""The whole product: search loop, journal, files, children and cluster."""

import csv
import random
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import qnetopt
from benchmarks.kernels import RUNS
from benchmarks.problems import CONFIGS, TREE
from benchmarks.timing import POINTS, command, kernel_s, load, on_cores, repeated, scratch, search, with_error
from benchmarks.trial import on_network

X = {"parameters": {"x": {"low": 0, "high": 1}}, "final_runs": 1}


def objectives(results):
    return with_error([result["best"]["objective"]["mean"] for result in results])


def product_s(way, experiment, point, runs, jobs):
    with on_cores(jobs):
        if way == "evaluate":
            return qnetopt.evaluate(experiment, point, runs=runs, jobs=jobs, progress=False)["seconds"] / runs
        return search(experiment, budget={"runs": runs}, jobs=jobs)["search"]["seconds"] / runs


def bare_s(experiment, points, jobs):
    """The kernel alone, which shows how much the machine's second core can give."""
    with on_cores(jobs), ThreadPoolExecutor(jobs) as threads:
        return np.mean(list(threads.map(kernel_s, [experiment] * jobs, [points] * jobs))) / jobs


def throughput(options):
    """The mean of many rounds, each of which times the kernel afresh, since a machine's speed drifts."""
    for name, few in RUNS.items():
        experiment = load(name, optimizer="random", runs_per_point=20, final_runs=1)
        sampled = experiment.space.sample(few // 2, np.random.default_rng(0))
        for way, points in [("evaluate", repeated(experiment, POINTS[name], few // 2)), ("random", sampled)]:
            rounds = [
                (bare_s(experiment, points, jobs), product_s(way, experiment, POINTS[name], 10 * few, jobs))
                for jobs in (1, 2) * 12
            ]
            (bare, one), (bare_two, two) = np.transpose(rounds[::2]), np.transpose(rounds[1::2])
            share, gain, ceiling = map(with_error, [bare / one, one / two, bare / bare_two])
            yield f"{name}, {way}", f"{share} of the kernel; two cores gain {gain}, and the kernel {ceiling}"


def start_up(options):
    for arguments in (
        ["--help"],
        ["validate", CONFIGS / "tree100.yaml"],
        ["validate", CONFIGS / "metro.yaml"],
    ):
        seconds = np.median([command(*arguments)[0] for _ in range(5)])
        yield " ".join(["qnetopt", *(Path(word).name for word in arguments)]), f"{seconds:.2f} s"


def main_job(options):
    with scratch():
        seconds, megabytes, _ = command("run", CONFIGS / "switch5.yaml")
    yield "switch5.yaml, with its report", f"{seconds:.1f} s, {megabytes:.0f} MB"
    if options.release:

        def whole(**environment):
            """The seconds of the command, and those of the optimizer itself."""
            with scratch():
                seconds = command("run", options.release / "configs" / "switch5.yaml", **environment)[0]
                cycles = csv.DictReader(next(Path().rglob("cycles.csv")).read_text().splitlines())
            return np.array(
                [seconds, sum(float(row["training_s"]) + float(row["acquisition_s"]) for row in cycles)]
            )

        ratios = np.array([whole(PYTHONPATH=str(options.release)) / whole() for _ in range(4)])
        for what, own in zip(("the command", "auto itself"), ratios[1:].T, strict=True):  # the first compiles
            yield f"{what}, times quicker than in that release", with_error(own)
    results = [
        search(load("switch5"), optimizer="surrogate", budget={"cycles": 26}, seed=seed)
        for seed in range(1, 11)
    ]
    seconds = np.mean([result["search"]["seconds"] for result in results])
    yield "surrogate on switch5, 26 cycles, 10 seeds", f"{objectives(results)} in {seconds:.1f} s"


def headline(options):
    results = [search(load("tree100"), seed=seed) for seed in range(1, 6)]
    yield (
        "tree100.yaml, 5 seeds",
        f"{objectives(results)} in at most {max(r['search']['seconds'] for r in results):.0f} s of search",
    )


def own_time(options):
    for problem, runs in [("tree100", 2260), ("switch5", 300), ("metro", 1750)]:
        found = on_network(problem, runs, "auto", 1)
        per_run = f"{1e3 * found['own_s'] / runs:.2f} ms a run"
        yield (
            f"auto's own time, {problem}, {runs:,} runs",
            f"{per_run}, at most {1e3 * found['slowest_cycle_s']:.0f} ms a cycle",
        )


def children(options):
    idle = search(lambda params, seed: 0.0, **X, optimizer="random", budget={"runs": 20_000}, jobs=1)[
        "search"
    ]
    yield "a Python function, overhead per run", f"{1e3 * idle['seconds'] / idle['runs']:.3f} ms"

    def uneven(params, seed):
        time.sleep(seconds := random.uniform(0.1, 1))
        return {"utilities": seconds - params["x"] ** 2, "metrics": {"seconds": seconds}}

    for optimizer in ("surrogate", "auto"):
        with scratch():
            result = qnetopt.run(
                uneven,
                **X,
                optimizer=optimizer,
                runs_per_point=2,
                budget={"cycles": 1},
                jobs=2,
                progress=False,
            )
            with open(f"{result['directory']}/points.csv") as file:
                busy = sum(float(row["seconds"]) * int(row["runs"]) for row in csv.DictReader(file))
        yield (
            f"runs of 0.1 to 1 s, 20 a cycle, {optimizer}",
            f"two workers {busy / 2 / result['search']['seconds']:.0%} busy",
        )


def growth(options):
    quiet = ["--no-report", "--json", "--out", "run"]
    with scratch():
        million = [
            "run",
            CONFIGS / "switch5.yaml",
            "--set",
            "optimizer=random",
            "--set",
            "budget={cycles: 4999}",
            *quiet,
        ]
        (_, megabytes, _), (resumed_s, resumed_megabytes, _) = command(*million), command(*million)
        ends = np.loadtxt("run/cycles.csv", delimiter=",", skiprows=1, usecols=2)
    yield (
        "a million runs in 5,000 cycles",
        f"{megabytes:.0f} MB; the last 500 take {(ends[-1] - ends[-501]) / ends[499]:.2f} times the first",
    )
    yield "resuming them", f"{resumed_s:.1f} s, {resumed_megabytes:.0f} MB"
    for name, keys in [("switch5", {}), ("tree100", TREE)]:
        with scratch():
            sets = [f"--set={key}={value}" for key, value in (keys | {"budget": {"runs": 100_000}}).items()]
            yield (
                f"auto on {name}, 100,000 runs",
                f"{command('run', CONFIGS / f'{name}.yaml', *sets, *quiet)[1]:.0f} MB",
            )


def pareto(options):
    keys = {
        "simulator.slots": 30,
        "simulator.warmup": 10,
        "optimizer": "random",
        "runs_per_point": 1,
        "final_runs": 1,
    }
    with scratch():
        qnetopt.run(load("tree100", **keys), budget={"runs": 10_000}, out="run", progress=False)
        yield "qnetopt pareto, 10,000 points × 39 users", f"{command('pareto', 'run')[0]:.1f} s"


def cluster(options):
    from distributed import LocalCluster

    def nap(params, seed):
        time.sleep(0.25)
        return 0.0

    def cost(runs):
        clock = time.process_time()
        result = search(nap, **X, optimizer="random", budget={"runs": runs}, cluster=dask.scheduler_address)
        return np.array([result["search"]["seconds"], time.process_time() - clock])

    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as dask:
        _, short, long = map(cost, [20, 20, 220])  # their difference leaves out the start
    wall_s, processor_s = (long - short) / 200
    yield "a task on Dask, its worker's wait", f"{1e3 * (2 * wall_s - 0.25):.1f} ms"
    yield "a task on Dask, processor time of qnetopt and the scheduler", f"{1e3 * processor_s:.1f} ms"


BENCHMARKS = [throughput, start_up, main_job, headline, own_time, children, growth, pareto, cluster]
