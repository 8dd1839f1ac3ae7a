"""What the speed benchmarks share."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import qnetopt
from benchmarks.problems import CONFIGS
from qnetopt.common.units import format_estimate
from qnetopt.goal.estimates import mean_and_sem

POINTS = {
    "switch5": {"alpha": [0.066, 0.0175, 0.0205, 0.0246, 0.0287, 0.033]},
    "metro": {"memories": [29, 94, 63, 25, 67, 27, 93, 27, 25]},
    "tree100": {"q_swap": 0.5},
}


def load(name, **keys):
    return qnetopt.load(CONFIGS / f"{name}.yaml", **keys)


def with_error(values):
    return format_estimate(*mean_and_sem(np.array(values))[:2])


def seconds_of(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def kernel_s(experiment, points):
    """Per run, on one core: the median of five passes over `points`."""
    columns, seeds = experiment.space.decode_columns(points), np.arange(len(points))
    return float(
        np.median(
            [seconds_of(lambda: experiment.simulator.simulate_columns(columns, seeds)) for _ in range(5)]
        )
    ) / len(points)


def repeated(experiment, values, runs):
    return np.tile(experiment.space.encode(values), (runs, 1))


@contextlib.contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield


@contextlib.contextmanager
def on_cores(count):
    """Confine this thread and those that it starts, so that one job's bookkeeping cannot use another core."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def search(source, **keys):
    with scratch():
        return qnetopt.run(source, progress=False, **keys)


def command(*arguments, **environment):
    """The wall time, the peak memory in MB and the JSON of one command."""
    start = time.perf_counter()
    with tempfile.TemporaryFile() as printed:
        words = [sys.executable, "-m", "qnetopt", *map(str, arguments)]
        process = subprocess.Popen(
            words, stdout=printed, stderr=subprocess.DEVNULL, env=os.environ | environment
        )
        peak = 0
        while process.poll() is None:  # the system's own figure would include this process's memory
            with contextlib.suppress(OSError, IndexError), open(f"/proc/{process.pid}/status") as status:
                peak = int(status.read().split("VmHWM:")[1].split()[0])
            time.sleep(0.004)
        seconds = time.perf_counter() - start
        assert process.returncode == 0, arguments
        printed.seek(0)
        return seconds, peak / 1024, json.load(printed) if "--json" in arguments else None


def ratio_with_error(logs):
    """The geometric mean, with the range of one standard error."""
    error = np.std(logs) / max(len(logs) - 1, 1) ** 0.5
    low, middle, high = np.exp(np.mean(logs) + np.array([-1, 0, 1]) * error)
    return f"{middle:.2f} ({low:.2f} to {high:.2f})"
