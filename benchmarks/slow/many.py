"""How busy a thousand Dask threads are kept. They sleep, so that one machine can hold them."""

import argparse
import contextlib
import dataclasses
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import qnetopt
from benchmarks.quality import table
from qnetopt.plugin import Runs, Simulator
from qnetopt.storage.journal import Journal

PROCESSES, SPREAD = 4, 0.3  # of workers; and of the logarithm of a run's time
GOALS = {
    "no constraints": {"objective": "rate * fidelity"},
    "two constraints on outputs": {
        "objective": "sum(x)",
        "direction": "minimize",
        "constraints": ["rate >= 0.5", "fidelity >= 0.8"],
    },
}


class Sleeper(Simulator):
    mean_s: float

    def simulate(self, point, seeds):
        x, luck = np.array(point["x"]), np.random.default_rng(seeds).normal(size=(3, len(seeds)))
        time.sleep(self.mean_s * np.exp(SPREAD * luck[0] - SPREAD**2 / 2).sum())
        rate, fidelity = np.exp(-((x - 0.6) ** 2).sum()), 1 - 0.3 * np.exp(-3 * x[::2]).mean()
        return Runs(
            [],
            np.zeros((len(seeds), 0)),
            {"rate": rate + 0.05 * luck[1], "fidelity": fidelity + 0.01 * luck[2]},
        )


@contextlib.contextmanager
def dask(workers, folder):
    """Its scheduler's file, and its processes."""
    common = [
        "--host",
        "127.0.0.1",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file := folder / "dask.json",
    ]
    commands = [["scheduler", "--port", "0", "--no-dashboard"]] + [
        ["worker", "--no-nanny", "--nthreads", str(workers // PROCESSES)]
    ] * PROCESSES
    # Dask's profiler samples every thread, which here would take the cores that stand for the login node.
    environment = os.environ | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
    processes = [
        psutil.Popen(
            [sys.executable, "-m", "dask", *words, *common], stderr=subprocess.DEVNULL, env=environment
        )
        for words in commands
    ]
    try:
        from distributed import Client

        with Client(scheduler_file=str(file), timeout=60) as client:
            client.wait_for_workers(PROCESSES)
        yield file, processes
    finally:
        for process in processes:
            process.kill()


def busy(workers, mean_s, goal, optimizer, seconds):
    """The workers' busy share from the first run's start to the last one's; and the ms of work per run."""
    keys = {
        "parameters": {"x": {"low": 0, "high": 1, "size": 6}},
        "budget": {"time": f"{seconds}s"},
        "final_runs": 1,
    }
    experiment = qnetopt.load(print, optimizer=optimizer, runs_per_point=1, **keys, **GOALS[goal])
    with tempfile.TemporaryDirectory() as name, dask(workers, Path(name)) as (file, processes):
        experiment = dataclasses.replace(
            experiment.override({"cluster": str(file)}), simulator=Sleeper(mean_s=mean_s)
        )
        watched = [psutil.Process(), *processes]
        before = np.array([sum(process.cpu_times()[:2]) for process in watched])
        result = qnetopt.run(experiment, out=Path(name, "out"), progress=False)
        used = np.array([sum(process.cpu_times()[:2]) for process in watched]) - before
        records = [record for record in Journal(Path(name, "out")).read() if record.get("of") == "search"]
    ends, lengths = np.array([[record["seconds"], record["run_s"]] for record in records]).T
    first, last = (ends - lengths).min(), (ends - lengths).max()
    share = (np.minimum(ends, last) - (ends - lengths)).sum() / (workers * (last - first))
    return share, *(1000 * np.array([used[0], used[1], used[2:].sum()]) / result["search"]["runs"])


if __name__ == "__main__":
    from benchmarks.slow import many  # so that the workers can import the simulator

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=1000)
    parser.add_argument("--run", type=float, default=5, help="a run's mean seconds")
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("--optimizer", default="auto")
    parser.add_argument("--goals", nargs="*", default=[*GOALS])
    options, rows = parser.parse_args(), []
    for goal in options.goals:
        share, *costs = many.busy(options.workers, options.run, goal, options.optimizer, options.seconds)
        rows.append([goal, f"{share:.1%}", *(f"{cost:.1f}" for cost in costs)])
    table(["goal", "busy", "ms a run: qnetopt", "scheduler", "workers"], rows)
