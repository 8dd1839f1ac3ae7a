"""How busy many workers are kept, and what kills cost."""

import contextlib
import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.slow.searches import experiment, searched
from qnetopt.execution.child.worker import LAUNCHER
from qnetopt.storage.journal import Journal

# The workers, the median run, the budget and the schedule.
BUSY = [
    (32, 0.6, {"runs": 600}, "cycles"),
    (32, 0.6, {"runs": 600}, "eager"),
    (32, 0.6, {"runs": 3000}, "eager"),
    (32, 0.6, {"time": "60s"}, "cycles"),
    (32, 0.6, {"time": "60s"}, "eager"),
    (128, 3, {"time": "120s"}, "eager"),
]


@contextlib.contextmanager
def dask(workers, threads):
    from distributed import LocalCluster

    quiet = {
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=workers, threads_per_worker=threads, host="127.0.0.1", **quiet) as cluster:
        yield cluster


def busy(workers, median_s, budget, schedule, seed):
    """The share of the workers' time: until the last run started, and until it ended."""
    source = experiment("hartmann6", seed, budget, settings={"median_s": median_s}, schedule=schedule)
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        cluster = stack.enter_context(dask(4, workers // 4)).scheduler_address if workers > 32 else None
        searched(source, folder, jobs=workers, cluster=cluster)
        ends = [own for own in Journal(Path(folder)).read() if own.get("of") == "search"]
    spans = [(own["seconds"] - own["run_s"] * _runs_in(own), own["seconds"]) for own in ends]
    limits = max(start for start, _ in spans), max(end for _, end in spans)
    return [sum(min(end, limit) - start for start, end in spans) / (workers * limit) for limit in limits]


def _runs_in(record):
    return sum(len(block["runs"]) for block in record["blocks"]) + len(record["failures"])


def journalled(folder):
    """Each run, by its proposal and its place in that."""
    records = [own for own in Journal(folder).read() if own.get("of") == "search"]
    return [
        (own["proposal"], int(run))
        for own in records
        for run in [
            *(run for block in own["blocks"] for run in block["runs"]),
            *(one["run"] for one in own["failures"]),
        ]
    ]


def kills(count, seed, runs_each=40):
    """Of the search and a worker by turns. Returns the runs that were lost, counted twice, and failed."""
    rng, seen, budget = random.Random(seed), set(), runs_each * count
    with tempfile.TemporaryDirectory() as name:
        folder, file = Path(name, "out"), Path(name, "kills.yaml")
        file.write_text(
            json.dumps(experiment("branin", seed, budget, settings={"median_s": 0.06}, schedule="eager"))
        )
        command = [
            sys.executable,
            "-m",
            "qnetopt",
            "run",
            file,
            "--out",
            folder,
            "--jobs",
            "4",
            "--no-report",
        ]
        for turn in range(count):
            if turn % 2 == 0:
                search = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            wanted = len(journalled(folder)) + rng.randrange(1, runs_each // 2)
            while len(journalled(folder)) < wanted:
                assert search.poll() is None, "the search ended before all kills"
                time.sleep(0.05)
            time.sleep(0.1 * rng.random())
            seen |= set(journalled(folder))
            workers = [own for own in search.children() if LAUNCHER in own.cmdline()]
            (search if turn % 2 else rng.choice(workers)).kill()
            if turn % 2:
                search.wait()
        result = json.loads(subprocess.run([*command, "--json"], capture_output=True, check=True).stdout)
        made = journalled(folder)
    assert result["search"]["runs"] == len(made) == budget, (result["search"], len(made))
    return len(seen - set(made)), len(made) - len(set(made)), result["search"]["failed_runs"]
